"""Write an estimate."""

from oedsur.filenames import PathLike
from oedsur.io.outputs import Outputs


def write_atomically(path: PathLike, content: bytes) -> None:
    """Write one file."""
    Outputs("estimate").write(path, content)
