"""Read the arrays of a certificate. All shapes are checked before any numbers are unpacked."""

import math
import os
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.lib import format as npy

Array = np.ndarray[Any, Any]
VERSION = 1
#: The most numbers in a file, and in any matrix that a check forms: 800 MB.
MOST = 10**8

#: Each array as ``name:type,shape``. The type is float, integer or Unicode, and a letter of the
#: shape stands for the same size wherever it occurs. The manual says what each array means.
_STATEMENT = """
    version:i, criterion:U, offset:f, dimension:i, claimed_bound:f, claimed_by:U, design:i,n
    owner:i,N  rows:f,Nm  flat_rows:f,Nq  target:f,pm  target_scale:f,m  flat_target:f,pq
    table:f,t  table_rows:i,N  table_columns:i,m  table_scale:f,N
    prior:U,  prior_sd:f,  prior_nu:f,  prior_stretch:f,dd  prior_matrix:f,PP  places:f,Pd
    nested:U,T  nested_sd:f,T  nested_nu:f,T  nested_stretch:f,Tdd
    trend:f,Pq  noise_sd:f,N  station_noise_sd:f,s  target_places:i,m
    count:i,  included:i,c  excluded:i,c  cost:f,c  budget:f,  unstated_rules:i,
    linear_at:i,e2  linear_values:f,e  linear_limits:f,l
    spacing:f,  spacing_places:f,ND  too_close:i,u2  site:i,N  one_each:i,
"""
_WITNESS = """
    multipliers:f,l  budget_multipliers:f,2  clique_multipliers:f,g  cliques_at:i,h2  wide:f,qq
    tangent_weights:f,N  tangent_mix:f,pk  tangent_shift:f,N  interlacing_rank:i,
    target_threshold:f,  target_directions:f,pk  target_part:f,Mk
    patches_threshold:f,  patches_share:f,  patches_spare:f,  patches_at:i,z2  patches_values:f,z
    patches_narrow:f,C  patches_scales:f,C  patches_slopes:f,C  patches_lent:f,a
    patches_rows:f,aj  patches_coefficients:f,jk  patches_directions:f,pk  patches_response:f,ak
    spectral_last:f,  spectral_slopes:f,k  spectral_directions:f,Mk  spectral_rows:f,Nk
    spectral_shift:f,  spectral_alone:f,N  spectral_turn:f,Sbb
    fischer_block:i,  fischer_readings:f,Nk  linx_weights:f,N  linx_logs:f,N
"""
_ENTRIES = _STATEMENT.split() + [f"witness_{entry}" for entry in _WITNESS.split()]
FORMAT = {name: spec.split(",") for name, spec in (entry.split(":") for entry in _ENTRIES)}
_TYPES: dict[str, type] = {"f": np.float64, "i": np.int64, "U": np.str_}


class RefusalError(ValueError):
    """The certificate proves nothing. The message says why."""


def require(condition: Any, otherwise: str) -> None:
    """Refuse the certificate, for the reason `otherwise`, unless the condition holds."""
    if not condition:
        raise RefusalError(otherwise)


def require_room(*shape: float) -> None:
    """Refuse the certificate if an array of this shape would exceed `MOST` numbers."""
    sizes = " × ".join(f"{size:,.0f}" for size in shape)
    require(math.prod(shape) <= MOST, f"it is too large: {sizes} numbers exceed {MOST:,}")


class File(dict[str, Array]):
    """The arrays of a certificate, by name. Looking up an absent array gives zeros.

    Attributes:
        sizes: The size that each letter in the shapes of `FORMAT` stands for.
    """

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self.sizes = _sizes({name: (array.shape, array.dtype) for name, array in arrays.items()})
        for name, array in arrays.items():
            self[name] = array = array.astype(_TYPES[kind := FORMAT[name][0]], copy=False)
            if kind == "U":
                require("".join(array.flat).isprintable(), f"its array {name} is not plain text")
            else:
                require(np.isfinite(array).all(), f"its array {name} holds NaN or infinity")
                require(
                    kind == "f" or (array >= 0).all(), f"its array {name} holds a negative number"
                )

    def __missing__(self, name: str) -> Array:
        kind, letters = FORMAT[name]
        require_room(*(shape := [self.sizes.get(letter, 0) for letter in letters]))
        return np.zeros(shape, _TYPES[kind])

    def structures(self) -> list[tuple[str, float, float, Array]]:
        """The name, sd, smoothness and stretch of each term of a field's covariance."""
        require(len(self["nested"]) < 100, "its prior has over 100 terms")
        parts = "", "_sd", "_nu", "_stretch"
        columns = ([self[f"prior{part}"], *self[f"nested{part}"]] for part in parts)
        return [(str(a), float(b), float(c), d) for a, b, c, d in zip(*columns, strict=True)]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "File":
        with open(path, "rb") as stream:
            try:
                return cls(_arrays(zipfile.ZipFile(stream)))
            except (RefusalError, MemoryError):
                raise
            except Exception as error:
                raise RefusalError("it is damaged, or is not an .npz file") from error


def _arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    """The arrays in an archive, once their names, types and shapes have been checked."""

    def header(name: str) -> tuple[tuple[int, ...], Any]:
        member = archive.open(f"{name}.npy")
        require(npy.read_magic(member) == (1, 0), f"its array {name} is not in .npy format 1.0")
        return npy.read_array_header_1_0(member)[::2]

    def numbers(name: str) -> Array:
        array: Array = npy.read_array(member := archive.open(f"{name}.npy"), allow_pickle=False)
        require(not member.read(1), f"its array {name} is damaged")
        return array

    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    require({"version", "criterion", "design"} <= members.keys(), "it is not a certificate")
    # Only stored and deflated members can be unpacked piece by piece. A member with a comment is
    # refused, since in a damaged directory the comment may have swallowed other members.
    plain = (x.compress_type in (0, 8) and not x.comment for x in members.values())
    require(
        sum(plain) == len(archive.infolist()),
        "it is damaged, or is an unsupported kind of zip archive",
    )
    require(
        header("version")[0] == () and header("version")[1].kind in "iu", "it has no version number"
    )
    version = numbers("version")
    require(
        version == VERSION,
        f"its format version is {version}, and only version {VERSION} can be read",
    )
    for name in members:
        require(
            name in FORMAT,
            f"it holds an array {name[:40]!r}, which does not belong in a certificate",
        )
    require("owner" in members, "its array owner is missing")
    require(
        len(members.keys() & {"rows", "table", "prior"}) == 1, "it does not state exactly one model"
    )
    _sizes({name: header(name) for name in members})
    return {name: numbers(name) for name in members}


def _sizes(headers: Mapping[str, tuple[tuple[int, ...], Any]]) -> dict[str, int]:
    """The size that each letter stands for, from the shape and type of each array."""
    require_room(sum(math.prod(shape) for shape, _ in headers.values()))
    sizes = {"2": 2}
    for name, (kind, letters) in FORMAT.items():
        if name == "witness_multipliers":
            # The witness starts here. Fix the statement's sizes, so that it cannot define them.
            sizes = dict.fromkeys("Nmql", 0) | {"p": sizes.get("m", 0)} | sizes
            sizes["M"] = sizes["m"] + sizes["q"]
        if name in headers:
            shape, dtype = headers[name]
            kinds, widest = {"f": ("fiub", 8), "i": ("iub", 8), "U": ("U", 400)}[kind]
            is_plain = dtype.kind in kinds and dtype.itemsize <= widest
            require(is_plain, f"its array {name} has the wrong type, {dtype.name}")
            wanted = tuple(map(sizes.setdefault, letters, shape))
            fits = len(shape) == len(letters) and shape == wanted and min(shape, default=0) >= 0
            require(fits, f"its array {name} has the shape {shape}, which does not fit the others")
    for width in (sizes.get(letter, 0) for letter in "jkq"):
        require_room(max(width, sizes["N"]), width)
    return sizes


def sparse(at: Array, values: Array, shape: tuple[int, int]) -> "scipy.sparse.csr_array":
    """A sparse matrix with these `values`, at the (row, column) pairs in `at`."""
    return scipy.sparse.csr_array((values, tuple(at.T)), shape)
