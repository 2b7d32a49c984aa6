import bz2
import gzip
import lzma

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import oedsur as od
from oedsur.survey.files import source, tables

ROWS = [(f"{k:03}", 1000.5 + 17 * k, 2000.25 - k * k, "Müll") for k in range(40)]
CLEAN = "id,x,y,note\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
LINES = CLEAN.splitlines()
FORMS = {
    "clean": CLEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ",").encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode("utf-8-sig") + b"\r\n",
    "old line ends": CLEAN.replace("\n", "\r").encode(),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "title": f"Survey of 2020, part 2\n\n{CLEAN}".encode(),
    "padded title": f"Survey,,,\n,,,\n{CLEAN}".encode(),
    "sep": f"sep=;\n{CLEAN.replace(',', ';')}".encode(),
    "comment header": f"# made today\n# {CLEAN.replace(',', ' ')}".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n", 30).encode(),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in LINES).encode(),
    "NA": CLEAN.replace("Müll", "NA", 1).encode(),
    "empty column": CLEAN.replace("\n", ",\n").encode(),
    "pandas": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(LINES)).encode(),
    "R": "".join(
        f'"{k}" ' * (k > 0) + line.replace(",", " ") + "\n" for k, line in enumerate(LINES)
    ).encode(),
    "other names": CLEAN.replace("x,y", "EASTING_m,Northing (m)").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.fixture(params=["careful", "fast"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_LARGE_BYTES", 0 if request.param == "fast" else 1e9)

    def read(content, **options):
        (tmp_path / "sites.csv").write_bytes(content)
        return od.read_table(tmp_path / "sites.csv", **options)

    return read


def assert_clean(table):
    assert table["id"].tolist() == [row[0] for row in ROWS]
    assert od.Points(table).points.tolist() == [list(row[1:3]) for row in ROWS]


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_clean_result(form, read):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("header", ["id x y", "x y v"])
def test_a_header_that_is_one_name_short_shifts_no_column(header, read):
    rows = "".join(f"{'W' * (header[0] == 'i')}{7 * k} {k}.5 2.5 3.5\n" for k in range(30))
    with pytest.raises(od.InputError, match="3 names, and each row 4 cells"):
        read(f"{header}\n{rows}".encode())


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32"]
)
def test_short_and_odd_texts_are_decoded(encoding, tmp_path):
    texts = ["h_0\n", "id\n" + "".join(f"P.{k}\n" for k in range(11))]
    for word in ["cost_€", "€", "Müll", "µg/l", "−3.5", "Ωm", "Луду", "北京"]:
        texts += [f"{word};x\n", f"id,{word}\n1,2\n", f"id,x\n{word},12\n", f"{word}\t1\n" * 30]
    for text in texts:
        if (data := text.encode(encoding, "replace")).decode(encoding) == text:
            (tmp_path / "a.csv").write_bytes(data)
            assert source.read_text(tmp_path / "a.csv") == text


def test_no_header(read):
    assert_clean(read("\n".join(LINES[1:]).encode(), columns=["id", "x", "y", "note"]))
    with pytest.raises(od.InputError, match="columns= of read_table"):
        od.Points(read("\n".join(LINES[1:]).encode()))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1017.5", "", "line 3, column 'x': the value is missing"),
        ("1000.5,2000.25", "NA,NA", "line 2, column 'x': the value is missing"),
        ("1017.5", "1O17", "line 3, column 'x': '1O17' is not a finite number"),
        ("1017.5", '"1,017"', "line 3, column 'x'"),
        ("1017.5", "1017,5", "line 3: 5 cells"),
        ("1663.5,479.25,Müll", "1663.5", "line 41: 2 cells"),
        ("1017.5", '"1017.5', "line 3"),
        ("039,", "Total,", "line 41: the row 'Total' looks like a sum"),
        ("003,", "#003,", "line 5 starts with #"),
        ("note", "x", "2 columns named 'x'"),
        ("note", "easting", "several columns could be the coordinates"),
    ],
)
def test_a_doubtful_cell_is_named(old, new, words, read):
    with pytest.raises(od.InputError, match=words) as caught:
        od.Points(read(CLEAN.replace(old, new, 1).encode()))
    assert "sites.csv" in str(caught.value)


def test_leading_zeros_far_down_a_large_file_are_kept(tmp_path):
    table = pd.DataFrame(
        {"well no": [f"{k:05}" for k in range(99_999, 0, -1)], "x": 0.125, "y": 2.5}
    )
    table.to_csv(tmp_path / "big.csv", index=False)
    found = od.read_table(tmp_path / "big.csv")
    assert found["well no"].iloc[-1] == "00001"
    assert found.index[-1] == 100_000


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_far_down_a_large_file_is_kept(encoding, tmp_path):
    text = "x,y,name\r\n" + "1.5,2.5,plain\r\n" * 80_000 + "3.5,4.5,Müll\r\n"
    (tmp_path / "big.csv").write_bytes(text.encode(encoding))
    found = od.read_table(tmp_path / "big.csv")
    assert (found.index[-1], *found["name"].iloc[-2:]) == (80_002, "plain", "Müll")


@pytest.mark.parametrize("kind", ["xlsx", "geojson", "shp", "gpkg", "parquet", "geo.parquet"])
def test_spreadsheets_and_map_layers(kind, tmp_path):
    table, path = pd.DataFrame(ROWS, columns=LINES[0].split(",")), tmp_path / f"sites.{kind}"
    if kind == "xlsx":
        table.to_excel(path, startrow=2)
    elif kind == "parquet":
        table.set_index("id").to_parquet(path)
    else:
        geometry = geopandas.points_from_xy(table.pop("x"), table.pop("y"), crs=32631)
        layer = geopandas.GeoDataFrame(table, geometry=geometry)
        (layer.to_parquet if kind == "geo.parquet" else layer.to_file)(path)
        assert od.Points(od.read_table(path)).crs.to_epsg() == 32631
    assert_clean(od.read_table(path))


MATRIX = np.random.default_rng(0).normal(size=(5, 3)).round(4)
WRITERS = {
    "a.npy": lambda path: np.save(path, MATRIX),
    "a.npz": lambda path: np.savez(path, F=MATRIX, sd=np.ones(5)),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX)),
    "a.mat": lambda path: io.savemat(path, {"F": MATRIX, "n": 3}),
    "dense.mtx": lambda path: io.mmwrite(path, MATRIX),
    "sparse.mtx": lambda path: io.mmwrite(path, sparse.coo_array(MATRIX)),
    "a.parquet": lambda path: pd.DataFrame(MATRIX, list("abcde"), list("uvw")).to_parquet(path),
    "bare.csv": lambda path: np.savetxt(path, MATRIX, delimiter=","),
    "bare.txt.gz": lambda path: np.savetxt(path, MATRIX),
    "pandas.csv": lambda path: pd.DataFrame(MATRIX).to_csv(path),
    "named.csv": lambda path: pd.DataFrame(MATRIX, list("abcde"), list("uvw")).to_csv(
        path, sep=";", decimal=","
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_matrices(name, tmp_path):
    WRITERS[name](tmp_path / name)
    found = od.read_matrix(tmp_path / name)
    np.testing.assert_allclose(found.toarray() if sparse.issparse(found) else found, MATRIX)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_pickles_are_refused(name, save, tmp_path):
    save(tmp_path / name, np.array([[{}, 1]], dtype=object))
    with pytest.raises(od.InputError, match=r"(?i)object"):
        od.read_matrix(tmp_path / name)


def test_limits_on_unpacked_size_and_nesting(tmp_path, monkeypatch):
    (tmp_path / "deep.geojson").write_text("[" * 100_000)
    with pytest.raises(od.LimitError, match="nested"):
        od.read_polygons(tmp_path / "deep.geojson")
    monkeypatch.setattr(source, "_MAX_UNPACKED", 1000)
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 1000))
    with pytest.raises(od.LimitError, match="most that can be read"):
        od.read_table(tmp_path / "bomb.csv.gz")
