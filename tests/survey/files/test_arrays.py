"""Arrays in .npz, MATLAB and Zarr files."""

import h5py
import numpy as np
import pytest
import xarray
from scipy import io, sparse

import oedsur as od

MATRIX = np.random.default_rng(0).normal(size=(6, 4)).round(3)
# Zarr warns that its format 3 is young.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_other_arrays_do_not_block_the_matrix(tmp_path):
    names = np.array(list("abcdef"), dtype=object)
    np.savez(tmp_path / "a.npz", F=MATRIX, names=names, grid=np.full((2, 2), "a"))
    for name in ("a.npz", "a.npz:F"):
        np.testing.assert_array_equal(od.read_matrix(tmp_path / name), MATRIX)


def test_the_fields_of_a_struct(tmp_path):
    io.savemat(tmp_path / "a.mat", {"model": {"F": MATRIX, "title": "mine"}})
    np.testing.assert_array_equal(od.read_matrix(tmp_path / "a.mat"), MATRIX)
    io.savemat(tmp_path / "a.mat", {"model": {"F": MATRIX, "G": 2 * MATRIX}})
    with pytest.raises(od.InputError, match=r"a\.mat:model\.F"):
        od.read_matrix(tmp_path / "a.mat")
    np.testing.assert_array_equal(od.read_matrix(tmp_path / "a.mat", name="model.G"), 2 * MATRIX)


def test_matlab_v73(tmp_path):
    path, packed = tmp_path / "a.mat", sparse.csc_array(MATRIX.clip(0))
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("F", data=MATRIX.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.ones((4, 2), "u2")).attrs["MATLAB_class"] = b"char"
        group = file.create_group("model/S")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(6))
        group.update(
            data=packed.data, ir=packed.indices.astype("u8"), jc=packed.indptr.astype("u8")
        )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(od.InputError, match=r"F, model\.S\. Name one"):
        od.read_matrix(path)
    np.testing.assert_array_equal(od.read_matrix(path, name="F"), MATRIX)
    np.testing.assert_array_equal(od.read_matrix(path, name="model.S").toarray(), MATRIX.clip(0))


PACKINGS = [
    {},
    {"_FillValue": -9999.0},
    {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768},
    {"dtype": "uint8", "scale_factor": 0.05, "add_offset": -5.0, "_FillValue": 255},
]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("packing", PACKINGS)
def test_zarr_is_decoded_as_by_xarray(packing, version, tmp_path):
    path, values = tmp_path / "a.zarr", MATRIX.copy()
    values[2, 1] = np.nan
    data = xarray.Dataset({"F": (("site", "unknown"), values)}, {"site": np.arange(6)})
    data.to_zarr(path, encoding={"F": packing}, zarr_format=version, consolidated=False)
    expected = xarray.open_zarr(path, consolidated=False)["F"]
    np.testing.assert_allclose(od.read_matrix(path), expected, rtol=1e-6)
    with pytest.raises(od.InputError, match=r"NaN at \[2, 1\]"):
        od.Problem.from_matrix(od.read_matrix(path, name="F"))


def test_a_cut_off_chunk_is_named(tmp_path):
    xarray.Dataset({"F": (("a", "b"), MATRIX)}).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    chunk = tmp_path / "a.zarr/F/0.0"
    chunk.write_bytes(chunk.read_bytes()[:10])
    with pytest.raises(od.InputError, match=r"a\.zarr: cannot be read .* cut off"):
        od.Problem.from_matrix(od.read_matrix(tmp_path / "a.zarr"))
