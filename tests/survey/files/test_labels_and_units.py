"""Labels stay text, and stated units reach the table, through every reader."""

import unicodedata

import geopandas
import openpyxl
import pandas as pd
import pytest

import oedsur as od
from oedsur.survey.files import tables
from oedsur.survey.files.text.cells import typed

ROWS = "".join(f"{k}.5 {k * k}.25 {k % 7}.75\n" for k in range(30))
ACCENTS = [unicodedata.normalize(form, "argilé") for form in ("NFC", "NFD")]


@pytest.fixture(params=["careful", "fast"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_LARGE_BYTES", 0 if request.param == "fast" else 1e9)

    def read(text):
        (tmp_path / "a.txt").write_text(text, encoding="utf-8")
        return od.read_table(tmp_path / "a.txt")

    return read


@pytest.mark.parametrize(
    "head",
    [
        "x y v\nft ft mg/l\n",
        "x y v\n[ft] [ft] (mg/l)\n",
        "# x y v\n# ft ft mg/l\n",
        "/ x y v\n/ ft ft mg/l\n",
        "Cores\n3\nx    ft\ny\tft\nv    mg/l\n",
    ],
)
def test_stated_units_are_kept_by_column(head, read, caplog):
    assert read(head + ROWS).attrs["units"] == {"x": "ft", "y": "ft", "v": "mg/l"}
    assert not caplog.text


def test_a_short_row_of_units_serves_the_columns_of_numbers_or_is_refused(read):
    named = "".join(f"w{k} {row}\n" for k, row in enumerate(ROWS.splitlines()))
    assert read("id x y v\nft ft ppm\n" + named).attrs["units"]["v"] == "ppm"
    with pytest.raises(od.InputError, match="Write - for each column"):
        read("x y v\nft ft\n" + ROWS)


@pytest.mark.parametrize("labels", [["1.1", "1.10"], ["2", "2.1", "2.10"], ["7", "007"], ["2E3"]])
def test_labels_that_numbers_would_change_stay_text(labels, read):
    written = labels[:1] * 100 + labels
    table = read("x,y,soil\n" + "".join(f"{k}.05,2.05,{s}\n" for k, s in enumerate(written)))
    assert table["soil"].tolist() == written
    assert typed(table.iloc[-1:])["soil"].tolist() == labels[-1:]


@pytest.mark.parametrize("cells", [["2", "2.0", "2.5"], ["2.5", "2.50", "3.05"], ["1.10", "1.20"]])
def test_quantities_become_numbers_however_they_are_rounded(cells, read):
    table = read("x,v\n" + "".join(f"1,{cell}\n" for cell in cells * 20))
    assert table["v"].tolist() == list(map(float, cells * 20))


@pytest.mark.parametrize("kind", ["csv", "xlsx", "geojson", "gpkg", "shp"])
def test_every_format_keeps_labels_and_has_one_form_of_accent(kind, tmp_path):
    table = pd.DataFrame({"x": [1.5, 2], "y": [3, 4.5], "unit": ["1.1", "1.10"], "soil": ACCENTS})
    path = tmp_path / f"a.{kind}"
    if kind in ("csv", "xlsx"):
        (table.to_csv if kind == "csv" else table.to_excel)(path, index=False)
    else:
        points = geopandas.points_from_xy(table.x, table.y, crs=4326)
        geopandas.GeoDataFrame(table, geometry=points).to_file(path)
    found = od.read_table(path)
    assert (found["unit"].tolist(), set(found["soil"])) == (["1.1", "1.10"], {ACCENTS[0]})


def test_a_sheet_shows_a_label_by_its_format(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y", "soil"], [1, 2, 1.1], [3, 4, 1.1]):
        book.active.append(row)
    book.active["C3"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    assert od.read_table(tmp_path / "a.xlsx")["soil"].tolist() == ["1.1", "1.10"]
