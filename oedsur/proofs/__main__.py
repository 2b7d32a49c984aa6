"""``python -m proofs proof.npz``."""

import sys

from .file import File, RefusalError
from .verdict import verdict_on

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Name one certificate: python -m proofs proof.npz")
    try:
        sys.stdout.write(f"{verdict_on(File.read(sys.argv[1]))}\n")
    except (RefusalError, OSError, MemoryError) as error:
        sys.exit(f"Nothing is proven: {error}.")
