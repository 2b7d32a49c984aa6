"""Headers, units, dialects and the forms of numbers, for sites and matrices alike."""

import datetime

import numpy as np
import openpyxl
import pytest
from commands import result_of

import oedsur as od
from oedsur.survey.files import matrices, tables
from oedsur.survey.files.text import large_tables

PLACES = [[500_000.5 + 50 * k, 4_100_000.25 + k * k] for k in range(30)]


def lines(pattern):
    return "".join(pattern.format(x=x, y=y, k=k) + "\n" for k, (x, y) in enumerate(PLACES))


def swapped_marks(text):
    return text.translate(str.maketrans(",.", ".,"))


GEO_EAS = "Clay survey, 30 cores in 2020\n3\nXlocation\nY location\nClay      percent\n"
RDB = "# gauges\n#\ta comment with\ttabs\n" * 200 + "agency_cd\tsite_no\tx\ty\n5s\t15s\t16n\t16n\n"
XYZ = "/ flight of May\n/   X    Y    MAG\n/=== ==== ====\n//Date 2020/05/01\nLine 10\n"
FORMS = {
    "Geo-EAS": GEO_EAS + lines("{x} {y} {k}"),
    "Geo-EAS with commas": GEO_EAS + lines("{x}, {y}, {k}"),
    "RDB": RDB + lines("USGS\t0900{k:04}\t{x}\t{y}"),
    "XYZ": XYZ + lines("{x} {y} 4{k}").replace("425\n", "425\nTie 20\n/ turn\n"),
    "units": "id,x,y,zinc\n-,m,m,mg/kg\n" + lines("a{k},{x},{y},{k}"),
    "title as wide as the table": "Soil survey 2021\nx y v\n" + lines("{x} {y} 1"),
    "names like units": "Field data of 2020\nX Y m v\n" + lines("{x} {y} 1 2"),
    "commented units": "#STN X Y\n#text m m\n" + lines("a{k} {x} {y}"),
    "XYZ with units": "/ X Y Mag\n/ m m nT\n/ flown in May\n" + lines("{x} {y} *"),
    "point cloud": "//X,Y,Z\n" + lines("{x},{y},1"),
    "Geo-EAS with ids": "Cores\n4\nid\nx\ny\n137Cs\n" + lines("a{k} {x} {y} NaN"),
    "no units": "id,x,y\n,-,-\n" + lines("a{k},{x},{y}"),
    "units in brackets": "Survey\n\nid;x;y\n;[m];[m]\n" + lines("a{k};{x};{y}"),
    "units fuller than the header": ",x,y\n-,m,m\n" + lines("a{k},{x},{y}"),
    "years": "Yields of 2020, part 2\nid,x,y,2020,2021,2022\n" + lines("a{k},{x},{y},1.5,2,3"),
    "comma groups": "x,y\n" + lines('"{x:,}","{y:,}"'),
    "point groups": "x;y\n" + swapped_marks(lines("{x:,};{y:,}")),
    "space groups": "x;y\n" + lines("{x:,};{y:,}").replace(",", "\u202f").replace(".", ","),
    "Swiss groups": "x;y\n" + lines("{x:,};{y:,}").replace(",", "'"),
    "Fortran": "x y\n" + lines("{x:.9E} {y:.9E}").replace("E+0", "D"),
}


@pytest.fixture(params=["careful", "fast"])
def file(request, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_LARGE_BYTES", 0 if request.param == "fast" else 1e9)

    def file(text):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return tmp_path / "table.txt"

    return file


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_places_and_their_lines(form, file):
    table = od.read_table(file(FORMS[form]))
    assert od.Points(table).points.tolist() == PLACES
    assert table.index[-1] == FORMS[form].count("\n")


@pytest.mark.parametrize("form", ["Geo-EAS", "RDB", "XYZ", "units", "years"])
def test_a_large_file_of_each_dialect_takes_the_fast_path(form, tmp_path, monkeypatch):
    found = []
    monkeypatch.setattr(tables, "_LARGE_BYTES", 0)
    monkeypatch.setattr(
        tables, "read_regular", lambda *given: found.append(large_tables.read_regular(*given))
    )
    (tmp_path / "a.txt").write_text(FORMS[form])
    od.read_table(tmp_path / "a.txt")
    assert len(found[-1]) == len(PLACES)


def test_what_each_dialect_adds(file):
    assert list(od.read_table(file(FORMS["Geo-EAS"]))) == ["Xlocation", "Y location", "Clay"]
    gauges = od.Problem.from_field("white", od.read_table(file(FORMS["RDB"])))
    assert gauges.names[1] == "09000001"
    flight = od.read_table(file(FORMS["XYZ"].replace(" 43\n", " *\n")))
    assert flight["line"].tolist() == [10] * 26 + [20] * 4
    assert flight["MAG"].isna().tolist() == [k == 3 for k in range(30)]
    assert od.read_table(file(FORMS["XYZ"].replace("Tie 20", "Tie 10")))["line"].nunique() == 2


@pytest.mark.parametrize("row", ["a,unknown,unknown", "a,n.d.,n.d.", "W1,nm,nm", "a,NA,NA"])
def test_a_first_row_without_numbers_is_not_taken_for_units(row, file):
    with pytest.raises(od.InputError, match="line 2, column 'x'"):
        od.Points(od.read_table(file(f"id,x,y\n{row}\n" + lines("a{k},{x},{y}"))))


@pytest.mark.parametrize(
    ("text", "costs"),
    [
        ('x,cost\n0.5,"1,200"\n1.25,950\n', [1200, 950]),
        ("x;cost\n1.000,5;1.200\n1,25;950\n", [1200, 950]),
        ("plot;cost\n1.1;1,200\n1.2;950\n", None),
        ('x,cost\n1,"1,200"\n2,"1,200,000"\n', [1200, 1_200_000]),
        ("x;cost\n1;1,200\n2;950\n", [1.2, 950]),
        ("x,cost\n1,1.200\n2,950\n", [1.2, 950]),
        ('x,cost\n1,"1,200"\n2,950\n', None),
        ('x,cost\n0.5,"1,200"\n1.25,"2,300"\n', None),
        ('x,cost\n0.5,"1,200"\n1.25,1300\n', None),
    ],
)
def test_one_group_of_three_digits_is_thousands_only_where_the_file_shows_it(text, costs, file):
    header, body = text.split("\n", 1)
    found = od.read_table(file(f"{header}\n{body * 20}"))["cost"].tolist()[:2]
    assert found == costs if costs else found[0] == "1,200"


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ("52d10'N", "8d20'W"),
        ("52°10′00″N", "8° 20' 00'' W"),
        ("N52 10.0", "W008 20.0"),
        ("52:10:00", "-8:20:00"),
        ("52-10-00N", "8-20-00W"),
        ("52d10m00s", "-8d20m00s"),
        ("52.1666667N", "8.3333333°W"),
    ],
)
def test_degrees_minutes_and_seconds(latitude, longitude, file):
    table = od.read_table(file(f"name,lat,lon\nA,{latitude},{longitude}\nB,52.5,-8\n"))
    np.testing.assert_allclose(od.Points(table).input_points[0], [-8 - 1 / 3, 52 + 1 / 6])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lat,lon\n52d70'N,8d20'W\n", "below 60"),
        ("lat,lon\n8d20'W,52d10'N\n", "swapped"),
        ("lat,lon\n52d10'N,-8d20'W\n", "two signs"),
        ("lat_deg,lat_min,lon_deg,lon_min\n52,10,8,20\n", "their minutes"),
    ],
)
def test_an_angle_that_cannot_be_right_is_refused(text, words, file):
    with pytest.raises(od.InputError, match=words):
        od.Points(od.read_table(file(text)))


@pytest.mark.parametrize("text", ["lat,ns,lon\n33.9,S,70.6\n", "lat,Longitude (W)\n33.9,70.6\n"])
def test_a_hemisphere_that_is_told_elsewhere_is_obeyed(text, file):
    assert od.Points(od.read_table(file(text))).input_points.min() < 0


def test_what_lies_below_the_first_rows_is_read_as_they_are(file):
    table = od.read_table(file("x\ty\tv\n" + "1\t2\t\n" * 100 + "3\t4\t0,5\n"))
    assert table["v"].iloc[-1] == 0.5
    assert len(od.read_table(file("x\ty\n" + "1\t2\n" * 100 + "\t\n" * 3))) == 100


def test_a_quantity_named_like_an_id_is_no_id(file):
    table = od.read_table(file("x;y;depth_to_well\n1;2;0,5\n3;4;1,5\n"))
    assert table["depth_to_well"].tolist() == [0.5, 1.5]
    assert od.Problem.from_field("white", table).names is None


VALUES = [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.1, 0.2]]


def matrix(header, row):
    rows = [
        row.format(",".join(map(str, v)), name="abc"[k], k=k + 11) for k, v in enumerate(VALUES)
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        (",400,500,600", "{name},{}", "abc"),
        (",0.5,1.5,2.5", "{name},{}", "abc"),
        ("name,400,500,600", "{name},{}", "abc"),
        ("nm,400,500,600", "{name},{}", None),
        ("400,500,600", "{name},{}", "abc"),
        ("id,400,500,600", "{k},{}", ["11", "12", "13"]),
        ("k_well,k_river,rech", "{}", [0, 1, 2]),
        ("well,u,v,w", "{k},{}", ["11", "12", "13"]),
        ("u,v,w,obs", "{},{name}", "abc"),
        ("remarks,u,v,w,name", "dry {name},{},{name}", "abc"),
        ("name,u,v,w,why\n,m,m/d,1,", "{name},{},wet", "abc"),
        ("400,500,600", "{}", None),
        ("4000,3000,2000", "{}", None),
        ("61,10,103", "{}", None),
        ("", "{k},{}", None),
        ("k,u,v,w", "{k},{}", None),
        ("nm,400.5,500.5,600.5", "{name},{}", None),
        ("site,400,500,600", "{name},{}", "abc"),
        ("sensor,u,v,w", "{k},{}", ["11", "12", "13"]),
        ("k_well,u,v,w", "{k},{}", None),
        ("well,u,v", "{}", None),
    ],
)
def test_a_matrix_is_read_or_asked_about(header, row, names, file):
    path = file(matrix(header, row))
    if names is None:
        with pytest.raises(od.InputError, match="If it is"):
            od.read_matrix(path)
    else:
        found = od.read_matrix(path)
        assert (found.to_numpy().tolist(), list(found.index)) == (VALUES, list(names))


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3\n4.5,5.5,6.5\n7.5,1.5,2.5",
        "a,1,2,3\nb,4,5,6\nc,7,8,9",
        "Well,1,2,3\nSpring,4,5,6\nRiver,7,8,9",
        "998,1,0\n1,2,0\n0,1,3",
        "# my jacobian\n.1 .2 .3\n.4 .5 .6\n.7 .1 .2",
    ],
)
def test_an_odd_start_loses_no_row_or_column(text, file):
    assert od.read_matrix(file(text)).shape == (3, 3)


@pytest.mark.parametrize(
    ("cell", "words"), [("-9999", "code for no data"), ("<0.1", "not a finite"), ("", "missing")]
)
def test_a_damaged_column_of_a_matrix_is_no_remark(cell, words, file):
    with pytest.raises(od.InputError, match=f"line 2, column 'z': .*{words}"):
        od.read_matrix(file(matrix("u,v,w,z", "{}," + cell)))


@pytest.mark.parametrize(
    "first", ["#DIV/0!,2.5,3.5", "#N/A,2.5,3.5", "(1.5),(2.5),3.5", "<1,<1,3.5"]
)
def test_a_damaged_first_row_is_neither_a_comment_nor_a_header(first, file):
    with pytest.raises(od.InputError, match="line 1, column 'column 1'"):
        od.read_matrix(file(matrix(first, "{}")))


@pytest.mark.parametrize("code", [999, 9999, -99])
def test_a_code_in_a_matrix_is_refused_unless_it_is_meant(code, file):
    path = file(f"{code},1,0\n1,2,0\n0,1,3")
    with pytest.raises(od.InputError, match="no_data='none'"):
        od.read_matrix(path)
    assert od.read_matrix(path, no_data="none").iloc[0, 0] == code
    assert result_of(f"choose --matrix {path} -n 1 --no-data none")["n"] == 1


def test_distances_may_be_infinite_or_huge(file):
    found = matrices.read_distances(file("0,1,2\n1,0,inf\n2,1e20,0\n"))
    assert found.to_numpy().tolist() == [[0, 1, 2], [1, 0, np.inf], [2, 1e20, 0]]


def test_a_delimiter_at_the_end_of_each_line_makes_no_column(file, caplog):
    assert od.read_matrix(file(matrix("", "{},"))).to_numpy().tolist() == VALUES
    assert "ends in an empty cell" in caplog.text


@pytest.fixture
def book(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Survey"])
    book.active.merge_cells("A1:E1")
    book.active.append(["x", "y", "zone", "day", "noise"])
    for k in range(4):
        book.active.append([k, k * k, "ab"[k // 2], datetime.datetime(2024, 3, 2 + k % 2), 0.1])

    def problem(sheet="", noise=1):
        book.save(tmp_path / "a.xlsx")
        return od.Problem.from_field("white", od.read_table(f"{tmp_path}/a.xlsx{sheet}"), noise)

    book.problem = problem
    return book


def test_a_merged_cell_serves_all_its_rows(book):
    book.active.merge_cells("C3:C4")
    book.active.merge_cells("C5:C6")
    assert book.problem().sensors.table["zone"].tolist() == list("aabb")


def test_merged_cells_are_those_of_the_sheet_that_is_read(book):
    book.active.merge_cells("C3:C4")
    book.create_sheet("Notes", 0).merge_cells("C4:C6")
    assert book.problem().sensors.table["zone"].tolist() == list("aabb")


def test_a_sheets_numbers_are_never_taken_for_thousands(book):
    book.active["A4"] = 101.255
    for row in range(3, 7):
        book.active[f"C{row}"] = "1,2"
    assert book.problem().sensors.points[1, 0] == 101.255


@pytest.mark.parametrize(("x", "cost"), [("1.000,5", "2.287"), ("1,000.5", "2,287")])
def test_numbers_that_a_sheet_holds_as_text_are_never_read_a_thousandfold_off(x, cost, tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y", "cost"], [x, 1, cost], [x, 2, 950]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert od.read_table(tmp_path / "a.xlsx")["cost"].tolist() == [2287, 950]


def test_dates_name_groups(book):
    found = od.design(book.problem(), 2, groups="day", at_least={"2024-03-03": 2})
    assert found.indices.tolist() == [1, 3]


def test_a_formula_without_a_value_is_refused_only_where_it_is_used(book):
    book.active["E4"] = "=0.1*2"
    assert book.problem().size == 4
    with pytest.raises(od.InputError, match=r"line 4, column 'noise': the formula =0\.1\*2 has no"):
        book.problem(noise="noise")


def test_a_sheet_by_name(book):
    other = book.create_sheet("More")
    for row in (["x", "y"], [1, 2]):
        other.append(row)
    assert (book.problem(":Sheet").size, book.problem(":more").size) == (4, 1)
    with pytest.raises(od.InputError, match=r"Name one, as in .*a\.xlsx:Sheet"):
        book.problem()
