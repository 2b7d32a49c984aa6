"""Every table of places finds its columns, units, system and labels in one way."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od

PRIOR = od.Exponential(1, 300)
FOOT = 0.3048
XY = od.Box((4, 4), [(500_000, 500_400), (5_700_000, 5_700_400)]).points
LOCAL = XY - XY[0]
DEGREES = LOCAL / 1000 + [5, 60]


@pytest.fixture(autouse=True)
def sites(tmp_path, monkeypatch):
    """A working folder with sites.csv: 16 named sites 100 m apart, in UTM zone 31."""
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"id": [f"S{k:02}" for k in range(16)], "x": XY[:, 0], "y": XY[:, 1]})
    table.to_csv("sites.csv", index=False)
    return table


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return name


def value(arguments, command="choose -n 3"):
    return result_of(f"{command} {arguments} {FIELD}")["value"]


def score(plan, more=""):
    return value(f"--plan {plan} {more or 'sites.csv'}", "score --no-bound")


def in_system(code, points):
    return np.column_stack(
        pyproj.Transformer.from_crs(32631, code, always_xy=True).transform(*points.T)
    )


@pytest.mark.parametrize(
    ("names", "others"),
    [
        ("longitude,latitude", "wind_east,wind_north"),
        ("station_lon,station_lat", "tilt_x,tilt_y"),
        ("UTMX,UTMY", "accel_x,accel_y"),
        ("POINT_X,POINT_Y", "shift_east,shift_north"),
        ("E,N", "a,b"),
    ],
)
def test_whole_names_win(names, others):
    table = pd.DataFrame(np.c_[LOCAL[::-1], DEGREES], columns=f"{others},{names}".split(","))
    assert od.Points(table).coordinate_columns == names.split(",")


def test_two_likely_pairs_are_asked_about_unless_they_agree(sites):
    both = sites.assign(**dict(zip(("lon", "lat"), in_system(4326, XY).T, strict=True)))
    assert od.Points(both).coordinate_columns == ["x", "y"]
    for table in both.assign(x=both.x / 100, y=both.y / 100), sites.assign(easting=1, northing=2):
        with pytest.raises(od.InputError, match="several columns could be"):
            od.Points(table)


def test_a_column_is_found_without_its_unit(sites):
    sites.assign(**{"Por %": np.cos(np.arange(16) / 3)}).to_csv("wells.csv", index=False)
    job = f"estimate sites.csv {FIELD} --existing wells.csv --value"
    assert result_of(f"{job} Por") == result_of(f"{job} 'Por %'")


@pytest.mark.parametrize(
    "use",
    [
        "estimate --value v --measured",
        "estimate --value v --existing",
        "score --no-bound --plan",
        "choose -n 4 --include",
        "choose -n 2 --exclude",
    ],
)
@pytest.mark.parametrize(
    ("header", "points", "options"),
    [
        ("x,y,v", in_system(23031, XY), "--crs other.csv=23031"),
        ("x_km,y_km,v", XY / 1000, ""),
        ("x,y,v\nft,ft,", XY / FOOT, ""),
        ("b,a,v", XY, "--columns other.csv=x,y,v"),
        ("", XY, "--columns x,y,v"),
    ],
)
def test_each_file_has_its_own_system_and_unit(use, header, points, options):
    rows, readings = [5, 10, 6], [0.1, 0.7, 1.4]
    write("plain.csv", "x,y,v", np.c_[XY[rows], readings])
    write("other.csv", header, np.c_[points[rows], readings])
    found, expected = (
        result_of(f"{use} {name} sites.csv --crs 32631 {FIELD}")
        for name in (f"other.csv {options}", "plain.csv")
    )
    key = "mean" if "mean" in found else "value"
    assert found[key] == pytest.approx(expected[key], rel=1e-4)


def test_python_reads_plans_and_rules_as_the_command_line_does(sites):
    named = od.Points(sites.rename(columns={"x": "a", "y": "b"}), x="a", y="b", crs=32631)
    problem = od.Problem.from_field(PRIOR, named, 0.2, existing=named.table[:1])
    expected = od.score(problem, [5, 9]).value
    ed50 = od.Points(in_system(23031, XY[[5, 9]]), crs=23031)
    for plan in named.table.iloc[[5, 9], 1:], sites[["id"]].iloc[[5, 9]], ed50:
        assert od.score(problem, plan).value == pytest.approx(expected)
        assert od.design(problem, 2, include=plan).indices.tolist() == [5, 9]
        assert not {5, 9} & set(od.design(problem, 14, exclude=plan).indices)


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("easting_ft,northing_ft", FOOT),
        ("x,y\nft,ft", FOOT),
        ("X (km),Y (km)", 1000),
        ("Xkm,Ykm", 1000),
        ("x [US survey feet],y [US survey feet]", 1200 / 3937),
        ("x_cm,y_cm", 0.01),
    ],
)
def test_a_stated_unit_is_obeyed_and_survives_a_plan(header, metres):
    write("other.csv", header, LOCAL / metres)
    assert od.Points(od.read_table("other.csv")).points == pytest.approx(LOCAL)
    best = value("other.csv -o p.csv -o p.json -o p.xlsx")
    assert best == pytest.approx(value("sites.csv"))
    for plan in "p.csv", "p.json", "p.xlsx":
        assert score(plan, "other.csv") == pytest.approx(best)
    assert value("other.csv --existing p.csv") < best
    bare = write("bare.csv", "x,y", LOCAL[:3])
    assert "state no unit" in error_of(f"choose other.csv {FIELD} -n 1 --existing {bare}")


def test_a_box_is_in_the_tables_own_unit():
    table = pd.DataFrame(XY / 1000, columns=["x_km", "y_km"])
    for crs in None, 32631:
        assert len(od.Points(table, crs=crs, within=(500, 5700, 500.2, 5700.2))) == 4


def test_heights_in_feet_are_converted():
    heights = 30 + np.arange(16.0)
    write("m.csv", "x,y,elev", np.c_[XY, heights])
    write("ft.csv", "x,y,elev_ft", np.c_[XY, heights / FOOT])
    job = "--kernel gravity:depth=300m,thickness=100m --cell 100m --noise-sd 1e-4 -n 2"
    found = [result_of(f"choose {name} {job}")["value"] for name in ("m.csv", "ft.csv")]
    assert found[0] == pytest.approx(found[1])


def test_stations_in_two_units_are_not_pooled():
    write("a.csv", "x,y,v (mg/L)", np.c_[XY[:3], [1, 2, 3]])
    write("b.csv", "x,y,v\nm,m,µg/l", np.c_[XY[3:6], [1, 2, 3]])
    job = f"estimate sites.csv {FIELD} --existing a.csv --existing b.csv --value v"
    assert "mg/l in a.csv and ug/l in b.csv" in error_of(job)


def test_stations_do_not_count_twice(sites):
    with pytest.raises(od.InputError, match="count twice"):
        od.Problem.from_field(PRIOR, sites, existing=[sites[:3], sites[:3]])
    assert "count twice" in error_of(
        f"score sites.csv {FIELD} --existing sites.csv --plan sites.csv"
    )


@pytest.mark.parametrize(
    ("header", "length", "words"),
    [("lon,lat", 0.3, "as in 30km"), ("x,y", 0.3, "--crs 4326"), ("x,y", "30km", "--crs 4326")],
)
def test_degrees_are_not_taken_for_metres(header, length, words):
    write("d.csv", header, DEGREES)
    assert words in error_of(
        f"choose d.csv --prior exponential:sd=1,length={length} --noise-sd 1 -n 1"
    )
    table, prior = od.read_table("d.csv"), od.Exponential(1, length)
    with pytest.raises(od.InputError, match=words.replace("--crs ", "crs=")):
        od.Problem.from_field(prior, table)
    plain = od.Problem.from_field(prior, od.Points(table, crs="none"), existing=table[:2])
    assert plain.existing == pytest.approx(DEGREES[:2])


@pytest.mark.parametrize(
    "text",
    [
        "lon_W,lat_S\n5,60\n5.1,60.1",
        "lon_W,lat_S\n-5,-60\n-5.1,-60.1",
        "x,y\ndegrees_west,°S\n5,60\n5.1,60.1",
        "lon,EW,lat,NS\n5,W,60,S\n5.1,W,60.1,S",
        "Longitude (E/W),Latitude (N/S),aspect\n-5,-60,S\n-5.1,-60.1,N",
    ],
)
def test_west_and_south_are_negative(text):
    found = od.Points(od.read_table(write("w.csv", text, [])))
    assert found.input_crs.is_geographic
    assert found.input_points.tolist() == [[-5, -60], [-5.1, -60.1]]


@pytest.mark.parametrize("text", ["lon_W,lat\n5,60\n-5,60", "lon,lat,type\n5,60,S\n6,61,S"])
def test_an_unclear_hemisphere_is_refused(text):
    with pytest.raises(od.InputError, match=r"both signs|hemisphere"):
        od.Points(od.read_table(write("w.csv", text, [])))


@pytest.mark.parametrize("count", [1, 9])
def test_a_row_at_the_origin_has_no_place(count):
    job = write("z.csv", "x,y", np.vstack([XY, np.zeros((count, 2))]))
    assert "--skip-missing" in error_of(f"choose {job} {FIELD} -n 3")
    assert value(f"{job} --skip-missing") == value("sites.csv") < value(f"{job} --no-data none")


def test_a_slipped_digit_is_refused(sites):
    sites.loc[3, "y"] /= 10
    with pytest.raises(od.InputError, match=r"far from the other sites \(row 3"):
        od.Points(sites)
    assert len(od.Points(sites, no_data="none")) == 16


def test_a_code_among_the_weights_is_missing(sites):
    weighted = sites.assign(w=[*np.arange(15) % 7 + 1, 9999])
    weighted.to_csv("w.csv", index=False)
    job = f"choose w.csv {FIELD} -n 1 --target-weight w"
    assert "9999 is a code for no data" in error_of(job)
    assert result_of(f"{job} --skip-missing")["indices"] != [15]
    assert result_of(f"{job} --no-data none")["indices"] == [15]
    with pytest.raises(od.InputError, match="code for no data"):
        od.Problem.from_field(PRIOR, sites, target_weights=weighted["w"].to_numpy())


@pytest.mark.parametrize(
    ("soils", "like"),
    [
        (["1.1", "1.10", "2", "2"], "abcc"),
        (["1", "01", "1.0", "1"], "abca"),
        (["é", unicodedata.normalize("NFD", "é"), "e", "e"], "aabb"),
    ],
)
def test_labels_stay_text_in_one_unicode_form(soils, like, sites):
    def values(labels):
        table = sites.assign(soil=list(labels) * 4)
        table.to_csv("c.csv", index=False)
        problem = od.Problem.from_field(PRIOR, table, 0.2, covariates="class(soil)")
        return [
            value("c.csv --covariate 'class(soil)'"),
            od.design(problem, 3).value,
            len(od.design(od.Problem.from_field(PRIOR, table), 1, together="soil").indices),
            len(od.Rules(groups="soil", at_least=1).in_arrays(problem).quotas.names),
        ]

    with_letters = pytest.approx(values(like))
    assert values(soils) == with_letters


def test_ids_match_in_either_unicode_form(sites):
    sites.loc[7, "id"] = "Sé"
    problem = od.Problem.from_field(PRIOR, sites)
    assert od.design(problem, 1, include=unicodedata.normalize("NFD", "Sé")).indices == [7]


@pytest.mark.parametrize(
    ("chosen", "scored"),
    [
        ("-n 8 --repeats 8", ""),
        ("--budget 3", "--sensor a:noise-sd=1,cost=1 --sensor b:noise-sd=.5,cost=2"),
    ],
)
@pytest.mark.parametrize("own", [{}, {"count": 7, "kind": "well", "index": 99}])
def test_a_plans_columns_may_be_in_any_order(chosen, scored, own, sites):
    sites.assign(**own).to_csv("sites.csv", index=False)
    job = f"sites.csv --target {write('t.csv', 'x,y', XY[[2, 9]])} {scored}"
    best = value(f"{job} {chosen} -o p.csv", "choose")
    plan = pd.read_csv("p.csv")
    for order in sorted(plan), list(plan)[::-1]:
        plan[order].to_csv("q.csv", index=False)
        assert score("q.csv", job) == pytest.approx(best)


def test_a_plan_in_degrees_minutes_and_seconds_is_read_back():
    job = write("d.csv", "lon,lat", [(f"-8:10:{10 * k:02}", f"40:10:{k * k:02}") for k in range(6)])
    best = value(f"{job} -o p.csv")
    assert score("p.csv", job) == pytest.approx(best)
    assert value(f"{job} --existing p.csv") < best


def test_a_named_row_of_a_plan_may_leave_its_place_blank():
    plan = write("p.csv", "id,x,y", [("S03", "", ""), ("S09", *XY[9])])
    assert score(plan) == score("S03,S09")


def test_a_series_is_joined_by_label(sites):
    table = sites.assign(cost=1.0 + 100 * (np.arange(16) % 2))
    shuffled = table.sample(frac=1, random_state=0)
    best = od.design(od.Problem.from_field(PRIOR, shuffled), cost=table.cost, budget=3)
    assert shuffled.cost.iloc[best.indices].tolist() == [1, 1, 1]


@pytest.mark.parametrize("name", ["z", "depth_m"])
def test_sites_that_differ_only_in_depth_do_not_coincide(name):
    places, prior = od.Box((2, 2, 3)).points, od.Exponential(1, 0.3)
    table = pd.DataFrame(places, columns=["x", "y", name])
    with pytest.raises(od.InputError, match=f"differ in '{name}'"):
        od.Problem.from_field(prior, table)
    deep = od.Problem.from_field(prior, od.Points(table, z=name), existing=table[:2])
    assert deep.existing == pytest.approx(places[:2])
    table.to_csv("deep.csv", index=False)
    job = "choose deep.csv --prior exponential:sd=1,length=0.3 --noise-sd 1 -n 2"
    assert "--z none" in error_of(job)
    expected = od.design(od.Problem.from_field(prior, places), 2).value
    assert result_of(f"{job} --z {name}")["value"] == pytest.approx(expected)
    run(f"{job} --z none")


def test_an_unknown_shift_between_two_datums_is_refused(sites):
    bessel = od.Points(sites, crs="+proj=utm +zone=31 +ellps=bessel")
    with pytest.raises(od.InputError, match="towgs84"):
        od.Problem.from_field(PRIOR, bessel, existing=od.Points(XY[:2], crs=32631))


def test_a_cell_that_suits_the_region_is_suggested():
    box = "--bbox 500000,5700000,501000,5701000 --crs 32631"
    assert "--cell 30m gives about 1,089 cells" in error_of(f"choose {box} --kernel blur -n 2")
    assert "10,000 cells of 10m" in run(f"choose {box} {FIELD} -n 2").stdout


def test_a_plot_whose_length_is_in_metres_is_not_taken_for_degrees():
    write("plot.csv", "x,y", LOCAL / 30 + [20.5, 60.5])
    run("choose plot.csv --prior exponential:sd=1,length=5m --noise-sd 1 -n 1")


@pytest.mark.parametrize("names", [["id", "x", "y"], ["x", "y"]])
def test_an_excluded_row_may_lie_outside_the_region(names, sites):
    problem = od.Problem.from_field(PRIOR, od.Points(sites, within=(0, 0, 1e6, 5_700_200)))
    allowed = od.Rules(exclude=sites.loc[[1, 15], names]).in_arrays(problem).allowed
    assert np.flatnonzero(~allowed).tolist() == [1]


def test_an_excluded_place_rules_out_every_candidate_there():
    problem = od.Problem.from_field(PRIOR, np.vstack([XY, XY]))
    assert np.flatnonzero(~od.Rules(exclude=XY[[1]]).in_arrays(problem).allowed).tolist() == [1, 17]


def test_a_mask_or_a_linear_rule_in_a_series_is_joined_by_its_index(sites):
    problem = od.Problem.from_field(PRIOR, turned := sites.iloc[::-1], 0.2)
    one, east = sites.id == "S02", sites.x > sites.x.median()
    assert od.design(problem, 1, include=one).labels == ["S02"]
    assert od.design(problem, 1, exclude=~one).labels == ["S02"]
    assert turned.id.iloc[od.score(problem, one).indices].tolist() == ["S02"]
    best = od.design(problem, 2, constraints=[od.Linear(1.0 * east, at_most=0)])
    assert not east[turned.index[best.indices]].any()


def test_readings_in_a_series_are_joined_by_the_labels_of_their_rows(sites):
    problem = od.Problem.from_field(PRIOR, sites, 0.2)
    found = od.estimate(problem, [3, 9, 14], pd.Series([1.5, 0.4, 0.9], index=[14, 3, 9]))
    assert found.mean == pytest.approx(od.estimate(problem, [3, 9, 14], [0.4, 0.9, 1.5]).mean)


def test_a_table_with_a_repeated_index_takes_its_own_column(sites):
    table = pd.concat([sites[:8], sites[8:].reset_index(drop=True)]).assign(cost=range(16, 0, -1))
    best = od.design(od.Problem.from_field(PRIOR, table, 0.2), cost=table.cost, budget=1)
    assert best.labels == ["S15"]


def test_a_column_of_units_is_obeyed():
    feet = write("feet.csv", "x,y,units", [(*xy, "ft") for xy in (LOCAL / FOOT).tolist()])
    assert value(feet) == pytest.approx(value("sites.csv"))
    rows = [(*XY[k].tolist(), k / 7) for k in range(6)]
    write("old.csv", "x,y,v,unit", [(*row, "mg/l") for row in rows[:3]])
    write("new.csv", "x,y,v,unit", [(*row, "ug/l") for row in rows[3:]])
    write("both.csv", "x,y,v,unit", [(*r, u) for r, u in zip(rows, ["m", "ft"] * 3, strict=True)])
    write("rock.csv", "x,y,v,unit", [(*r, u) for r, u in zip(rows, "ABCDGH", strict=True)])
    job = f"estimate sites.csv {FIELD} --value v --existing"
    assert "in ug/l, and those of" in error_of(f"{job} old.csv --measured new.csv")
    assert "'v' is in ft and m" in error_of(f"{job} both.csv")
    run(f"{job} rock.csv")


@pytest.mark.parametrize(
    ("header", "letters", "named"),
    [
        ("GPSLongitude,GPSLatitude,GPSLongitudeRef,GPSLatitudeRef", ["W", "N"], {}),
        ("West,North", [], {"x": "West", "y": "North"}),
    ],
)
def test_other_ways_to_say_west(header, letters, named):
    table = od.read_table(write("west.csv", header, [(*xy, *letters) for xy in DEGREES.tolist()]))
    assert od.Points(table, crs=4326, **named).input_points == pytest.approx(DEGREES * [-1, 1])


def test_zeros_among_projected_coordinates_are_no_places():
    with pytest.raises(od.InputError, match="code for no data"):
        od.Problem.from_field(PRIOR, np.vstack([XY, [0, 0]]), 0.2)
    blank = write("blank.csv", "x,y", [*XY.tolist(), *(XY[:6] * [0, 1]).tolist()])
    assert "6 of 22 rows" in error_of(f"choose {blank} -n 3 {FIELD}")
    assert value(f"{blank} --skip-missing") == pytest.approx(value("sites.csv"))


def test_sites_in_two_utm_zones_are_refused_and_strata_called_zones_are_not():
    for zones, status in (("31N", "32N"), 2), ((1, 2), 0):
        rows = [(*xy, zones[k % 2]) for k, xy in enumerate(XY.tolist())]
        run(f"choose {write('zones.csv', 'easting,northing,zone', rows)} -n 2 {FIELD}", status)


def test_a_code_for_no_data_is_no_group(sites):
    problem = od.Problem.from_field(PRIOR, sites.assign(soil=[-9999] + [1] * 15), 0.2)
    assert od.design(problem, 1, groups="soil", at_least=1).labels != ["S00"]


def test_a_count_that_was_appended_to_a_plan_is_asked_about():
    run(f"choose sites.csv -n 3 {FIELD} -o plan.csv")
    plan = pd.read_csv("plan.csv").assign(v=[0.1, 0.9, 0.4])
    plan.assign(count=[120, 30, 45]).to_csv("birds.csv", index=False)
    plan.assign(kind="soil").to_csv("soil.csv", index=False)
    job = f"estimate sites.csv {FIELD} --value v --measured"
    assert "If not, rename it" in error_of(f"{job} birds.csv")
    run(f"{job} soil.csv")


def test_columns_that_are_named_like_a_designs_attributes_are_only_columns():
    table = pd.DataFrame({"x": range(5), "y": 0, "design": "a", "rules": "b", "indices": 9})
    problem = od.Problem.from_field("white", table)
    assert {1, 3} <= set(od.design(problem, 3, include=table.iloc[[1, 3]]).indices)
    assert od.score(problem, table.iloc[[1, 3]]).value == od.score(problem, [1, 3]).value
