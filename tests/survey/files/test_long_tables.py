"""Monitoring records with one row per reading, as agencies export them."""

import numpy as np
import pandas as pd
import pytest
from commands import error_of, result_of, run

import oedsur as od

RNG = np.random.default_rng(0)
IDS = ["W1", "W2", "W3", "W10", "W11", "W20"]
MONTHS = pd.date_range("2019-01-01", periods=30, freq="MS")
VALUES = (40 + RNG.normal(size=(30, 6)).cumsum(axis=0) @ RNG.normal(size=(6, 6))).round(2)
WIDE = pd.DataFrame(np.where(RNG.random((30, 6)) < 0.1, np.nan, VALUES), MONTHS, IDS)
SITES = pd.DataFrame({"id": IDS, "x": [0, 900, 300, 700, 100, 500], "y": 200 * np.arange(6)})
WHOLE = WIDE.reset_index(names="date").melt("date", var_name="station", value_name="level")
LONG = WHOLE.dropna().sample(frac=1, random_state=0)
PLACED = LONG.merge(SITES.rename(columns={"id": "station"}))
DATES = LONG["date"].dt
JOB = "--samples s.csv --noise-sd 0.2 --shrinkage 0.1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(samples, sites=None, **options):
    return od.Problem.from_samples(samples, 0.2, sites, shrinkage=0.1, **options)


def matrix_of(samples, sites=None, **options):
    return problem_of(samples, sites, **options).arrays.formulation.ensemble.values


def assert_is_wide(table, value=None):
    """Both as a DataFrame and as a file."""
    table.to_csv("s.csv", index=False)
    for given in (table, od.read_table("s.csv")):
        np.testing.assert_array_equal(matrix_of(given, value=value), WIDE)
    found = result_of(f"choose {JOB} -n 2" + f" --value '{value}'" * bool(value))
    assert found["value"] == pytest.approx(od.design(problem_of(WIDE), 2).value)


def days(counts):
    return pd.to_timedelta(counts, "D")


ROUND = LONG.index % 30
LATER = LONG["date"] + days(3 + LONG.index // 30 % 2 * 31)
TIMES = {
    "iso": {"date": LONG["date"]},
    "month": {"month": DATES.strftime("%Y-%m")},
    "day first": {"Datum": DATES.strftime("%d.%m.%Y")},
    "day first, unsaid": {"Date": DATES.strftime("%d/%m/%Y")},
    "month first": {"Date Local": DATES.strftime("%m/15/%y")},
    "spreadsheet": {"period": DATES.strftime("%b-%y")},
    "spaces": {"date": DATES.strftime("%d %b %Y")},
    "digits": {"MESS_DATUM": DATES.strftime("%Y%m%d").astype(int)},
    "zones": {"Start": DATES.tz_localize("Europe/Berlin")},
    "parts": {"month": DATES.month, "year": DATES.year},
    "opened": {"opened": "1990-05-01", "year": DATES.year, "month": DATES.month},
    "names": {"Year": DATES.year, "Month": DATES.month_name()},
    "decimal": {"time": DATES.year + (DATES.month - 1) / 12},
    "runs": {"realisation": "r" + (12 * (DATES.year - 2019) + DATES.month).astype(str)},
    "two dates": {"changed": pd.Timestamp("2024-05-01"), "sample_date": LONG["date"]},
    "published": {"ResultTime": LATER, "Start": LONG["date"], "End": LONG["date"] + days(1)},
    "exported": {"date": "2024-01-01 10:00", "Start": LONG["date"]},
    "analysed": {"analysis_date": LATER.mask(ROUND == 3), "sampled": LONG["date"]},
    "plain name": {"ordered": LATER - days(90), "date": LONG["date"]},
    "rounds": {"date": LONG["date"] + pd.to_timedelta(LONG.index % 23, "D"), "time": "9:30"},
    "fortnights": {"date": MONTHS[0] + days(14 * ROUND + LONG.index // 30 % 3)},
    "weeks": {"date": MONTHS[0] + days(7 * ROUND - 1 + LONG.index * 5 % 7)},
    "ends of months": {"date": LONG["date"] - days(LONG.index // 30 % 2)},
    "loggers": {"date": MONTHS[0] + pd.to_timedelta(600 * ROUND + LONG.index % 7 - 3, "s")},
    "hours": {"date": DATES.year.astype(str) + "-03-01", "time": DATES.month.astype(str) + ":00"},
}


@pytest.mark.parametrize("times", TIMES)
def test_times_are_put_in_order_however_they_are_written(times):
    assert_is_wide(LONG.drop(columns="date").assign(**TIMES[times]))


@pytest.mark.parametrize("name", ["well", "Site ID", "id", "MonitoringLocationIdentifier", "Pegel"])
def test_stations_go_by_many_names(name):
    assert_is_wide(LONG.rename(columns={"station": name}))


def test_an_id_counts_before_a_name_that_is_spelt_in_two_ways():
    names = LONG["station"].mask(LONG.index < 9, "Well one")
    assert_is_wide(pd.concat([names.rename("station_name"), LONG], axis=1))


def test_numbered_stations_are_not_taken_for_values():
    assert_is_wide(LONG.assign(station=LONG["station"].str[1:].astype(int) - 1).iloc[:, ::-1])


def test_further_columns_blank_values_and_copies_change_nothing():
    table = pd.concat([WHOLE, WHOLE[:9]], ignore_index=True).reset_index(names="id")
    more = {"unit": "m", "qc_flag": table.index % 3, "parameter": "head", "remark": "ok"}
    assert_is_wide(table.assign(**more, elevation=table["station"].str.len() / 3))


def test_times_and_stations_may_be_the_index():
    for table in (LONG.set_index("date"), LONG.set_index(["station", "date"])):
        np.testing.assert_array_equal(matrix_of(table), WIDE)


@pytest.mark.parametrize("names", [["site1", "site2", "well_3"], ["north_well", "NO", "old gauge"]])
def test_a_wide_table_of_counts_with_a_column_of_text_is_not_long(names):
    counts = pd.DataFrame(RNG.poisson(3, (30, 3)), columns=names)
    counts.assign(year=MONTHS.year, weather=["dry", "wet"] * 15).to_csv("s.csv", index=False)
    assert "30 realisations of 3 candidates" in run(f"choose {JOB} -n 2").stdout


def test_value_picks_a_column_or_a_parameter_or_both():
    other = LONG.assign(parameter="pH", level=7 + LONG.index / 100)
    both = pd.concat([LONG.assign(parameter="Head"), other])
    assert_is_wide(LONG.assign(temperature=LONG.index / 7), "level")
    assert_is_wide(both, "head")
    assert_is_wide(both.assign(highest=both["level"] + 1), "level,head")


def test_coordinates_give_the_candidates_places():
    expected = od.design(problem_of(WIDE, SITES), 2, min_spacing=900)
    table = PLACED.assign(unit="mm", sd=0.2)
    assert od.design(problem_of(table), 2, min_spacing=900).labels == expected.labels
    table.rename(columns={"x": "rw", "y": "hw"}).to_csv("s.csv", index=False)
    rules = "--x rw --y hw -n 2 --min-spacing 900"
    found = result_of(f"choose {JOB} {rules} --noise-sd sd -o plan.csv")
    assert found["value"] == pytest.approx(expected.value)
    assert sorted(pd.read_csv("plan.csv")["station"]) == sorted(expected.labels)
    assert problem_of(PLACED, forecasts=["W3"]).sensor_points[:, 0].tolist()[1:3] == [900, 700]
    assert "2 of 5 candidate" in run(f"choose {JOB} --x rw --y hw --forecast w3 -n 2").stdout


def test_sites_are_matched_by_whichever_column_has_their_ids():
    table = LONG.assign(site_no=LONG["station"].str[1:])[["site_no", *LONG.columns]]
    np.testing.assert_array_equal(matrix_of(table, SITES[::-1]), WIDE.iloc[:, ::-1])
    with pytest.raises(od.InputError, match="no ids to match them by"):
        problem_of(LONG, SITES[["x", "y"]].to_numpy())


def test_a_wide_file_may_have_blanks_or_a_named_code():
    expected = od.design(problem_of(WIDE), 2).value
    for table, blank in [
        (WIDE, ""),
        (WIDE, "NA"),
        (WIDE, "-999"),
        (WHOLE.set_index("date"), "-999"),
    ]:
        table.to_csv("s.csv", na_rep=blank)
        if code := "--no-data -999" * (blank == "-999"):
            assert code in error_of(f"choose {JOB} -n 2")
        assert result_of(f"choose {JOB} -n 2 {code}")["value"] == pytest.approx(expected)
    assert "only matters with" in error_of("choose --samples a.tif --noise-sd 1 --value h -n 2")


@pytest.mark.parametrize("column", ["level", "today"])
def test_new_readings_give_an_estimate_of_every_station(column):
    PLACED.to_csv("s.csv", index=False)
    pd.DataFrame({"station": ["W10", "W2"], column: [41, 39]}).to_csv("new.csv", index=False)
    found = result_of(f"estimate {JOB} --measured new.csv --value {column}")
    expected = od.estimate(problem_of(WIDE), ["W10", "W2"], [41, 39])
    assert found["mean"] == pytest.approx(expected.mean)


ODD = LONG.index // 30 % 2 == 1
FIRST = LONG.index == LONG.index[0]
DAYS = DATES.strftime("%m/0") + (DATES.year - 2018).astype(str) + "/2020"


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (LONG.assign(NO2=LONG.index / 9), "", "among 'level', 'NO2'. Name one with --value"),
        (LONG.assign(pollutant=np.where(FIRST, "O3", "NO2")), "", "parameters: NO2, O3. Name one"),
        (LONG.assign(unit=np.where(FIRST, "ft", "m")), "", "several units: ft, m"),
        (pd.concat([LONG, LONG[:1].assign(level=3)]), "", "and time with another (line 2, "),
        (LONG.assign(date=DAYS), "", "may start with the day or with the month"),
        (LONG.assign(date=DATES.date.mask(FIRST, "2020-02-30")), "", "'2020-02-30' is no date"),
        (LONG.assign(date=LONG["date"].mask(FIRST)), "", "line 2, column 'date': the time is miss"),
        (LONG.assign(station=LONG["station"].mask(FIRST)), "", "the station is missing"),
        (LONG.assign(level=np.where(FIRST, "<0.5", LONG["level"])), "", "a limit of detection"),
        (LONG.assign(level_flag=np.where(FIRST, "U", "")), "", "a limit of detection"),
        (LONG.assign(level=np.where(FIRST, "dry", LONG["level"])), "", "leave the cell blank"),
        (PLACED.assign(x=PLACED["x"] + 50 * FIRST), "", "has several places"),
        (
            LONG.rename(columns={"date": "batch"}).assign(taken=LATER - days(90)),
            "",
            "'batch' and 'taken' hold dates that group the readings differently",
        ),
        (LONG.assign(eenheid=np.where(ODD, "cm", "m")), "", "several units: cm, m"),
        (LONG.assign(Einheit=np.where(ODD, "cm NN", "m NN")), "", "several units: cm NN, m NN"),
        (LONG.assign(stof=np.where(ODD, "NO3", "Cl")), "", "several parameters: Cl, NO3"),
        (LONG, "--value levl", "Did you mean 'level'"),
        (LONG, "--log", "--log does not go with a long table"),
        (WIDE, "--value level", "only matters with"),
    ],
)
def test_what_is_ambiguous_is_refused(table, options, words):
    table.to_csv("s.csv", index=False)
    assert words in error_of(f"choose {JOB} -n 2 {options}")


@pytest.mark.parametrize("value", ["level", 3])
def test_value_is_only_for_a_long_table(value):
    with pytest.raises(od.InputError, match="value is"):
        problem_of(WIDE, value=value)


@pytest.mark.parametrize("times", ["iso", "rounds", "fortnights"])
def test_a_repeat_visit_is_named_and_averaged(times, caplog):
    table = LONG.assign(**TIMES[times]).sort_index()
    first, again = table[:1], table[:1].assign(date=table["date"].iloc[0] + days(1))
    visits = [first.assign(level=first["level"] - 1), again.assign(level=first["level"] + 1)]
    np.testing.assert_allclose(matrix_of(pd.concat([*visits, table[1:]], ignore_index=True)), WIDE)
    assert "repeat visits to a station within one round (row 0, 1)" in caplog.text


def test_a_whole_extra_round_is_a_snapshot_of_its_own():
    extra = WHOLE[WHOLE["date"] == MONTHS[3]].assign(date=MONTHS[3] + days(14), level=40.5)
    assert len(matrix_of(pd.concat([LONG, extra]))) == 31


def test_a_record_of_mostly_gaps_never_passes_silently(caplog):
    rng = np.random.default_rng(1)
    values, chance = rng.normal(size=(200, 10)), rng.random((200, 10))
    problem_of(np.where(chance < 0.4, values, np.nan))
    assert "values are missing, so the covariance is poorly known" in caplog.text
    with pytest.raises(od.InputError, match="Too few of the sites were read at the same times"):
        problem_of(np.where(chance < 0.18, values, np.nan))


def test_a_column_that_tells_clashing_rows_apart_is_named():
    deep = LONG.assign(filter=2, level=LONG["level"] + 1)
    pd.concat([LONG.assign(filter=1), deep]).to_csv("s.csv", index=False)
    error = error_of(f"choose {JOB} -n 2 --value level")
    assert f"{2 * len(LONG)} of {2 * len(LONG)} rows" in error
    assert "The column 'filter' tells them apart" in error


FULL = pd.DataFrame(VALUES, MONTHS.strftime("%Y-%m-%d").rename("date"), IDS)
BY_WELL = FULL.T.rename_axis("well")


@pytest.mark.parametrize(
    ("table", "left_out"),
    [
        (FULL.assign(Mean=FULL.mean(axis=1).round(1), max=FULL.max(axis=1)), "'Mean', 'max'"),
        (FULL.assign(Gemiddelde=FULL.mean(axis=1).round(2)), "'Gemiddelde'"),
        (FULL.join((FULL > 41).astype(int).add_suffix("_flag")), "'W1_flag', 'W2_flag'"),
        (FULL.join((FULL > 41).astype(int).add_prefix("Güte ")), "'Güte W1'"),
        (FULL.assign(quality=[0, 1, 9] * 10), "'quality'"),
        (BY_WELL.assign(depth=[12, 80, 33, 41, 9, 50]), "'depth'"),
        (BY_WELL.set_axis(range(1990, 2020), axis=1).assign(top=1.5), "'top'"),
        (pd.concat([SITES.set_index("id").T, FULL]).rename_axis("date"), "'x', 'y'"),
        (pd.concat([FULL, FULL.mean().to_frame("Mean").T]).rename_axis("date"), "'Mean'"),
    ],
)
def test_what_is_no_station_or_snapshot_is_left_out_of_a_wide_table(table, left_out):
    for given in (table, table.reset_index()):
        np.testing.assert_array_equal(matrix_of(given), VALUES)
    table.to_csv("s.csv")
    found = run(f"choose {JOB} -n 2")
    assert "30 realisations of 6 candidates" in found.stdout
    assert left_out in found.stderr


def test_stations_and_snapshots_with_odd_names_stay():
    table = FULL.assign(outlet=FULL.sum(axis=1)).rename(columns={"W2": "Max", "W3": "W1_deep"})
    table.index = MONTHS.strftime("%b %Y").str.replace("Oct", "Okt")
    np.testing.assert_array_equal(matrix_of(table), table)


@pytest.mark.parametrize("kinds", [("MT", "CT"), ("c", "m"), ("sand", "chalk"), ("B1", "C2")])
def test_labels_of_stations_are_neither_units_nor_parameters(kinds):
    np.testing.assert_array_equal(matrix_of(LONG.assign(group=np.where(ODD, *kinds))), WIDE)


def test_a_record_in_another_language_takes_the_value_that_it_asks_for():
    table = LONG.set_axis(["Peildatum", "Locatie", "Stand (m NAP)"], axis=1)
    table.assign(Filternummer=1 + LONG.index % 2).to_csv("s.csv", index=False)
    assert "Name one with --value" in error_of(f"choose {JOB} -n 2")
    assert_is_wide(table.assign(Temperatuur=LONG.index / 7), "Stand (m NAP)")


NEW = pd.DataFrame({"date": ["2024-05-01", "2024-05-02"], "station": ["W10", "W2"]})


@pytest.mark.parametrize(
    "new",
    [
        NEW.assign(level=[41, 39]),
        NEW.assign(value=[41, 39]),
        NEW.assign(NO3=[41, 39]),
        pd.concat([NEW.assign(level=7, stof="Cl"), NEW.assign(level=[41, 39], stof="NO3")]),
    ],
)
def test_the_value_that_names_a_parameter_of_the_record_also_finds_the_new_readings(new):
    pd.concat([LONG.assign(stof="NO3"), LONG.assign(stof="Cl")]).to_csv("s.csv", index=False)
    new.to_csv("new.csv", index=False)
    command = f"estimate {JOB} --measured new.csv --value NO3"
    expected = od.estimate(problem_of(WIDE), ["W10", "W2"], [41, 39])
    assert result_of(command)["mean"] == pytest.approx(expected.mean)
    NEW.assign(level=7, stof="Cl").to_csv("new.csv", index=False)
    assert "the column 'stof' has no 'NO3'" in error_of(command)


def test_new_readings_of_two_rounds_are_not_pooled():
    LONG.to_csv("s.csv", index=False)
    command = f"estimate {JOB} --measured new.csv --value level"
    first = NEW.assign(level=[41, 39])
    pd.concat([first, NEW.assign(level=[42, 38])]).to_csv("new.csv", index=False)
    assert "2024-05-01, 2024-05-02 are taken as one round" in run(command).stderr
    pd.concat([first, NEW.assign(level=[42, 38], date="2024-06-01")]).to_csv("new.csv", index=False)
    assert "several times: 2024-05-01, 2024-05-02, 2024-06-01" in error_of(command)


@pytest.mark.parametrize("header", ["date,depth", "date of visit,depth"])
def test_dates_with_spaces_do_not_split_a_table_of_commas(header, tmp_path):
    rows = [f"{day:02} Jan 2015,{10 + day}" for day in range(1, 9)]
    (tmp_path / "t.csv").write_text("\n".join([header, *rows]))
    assert od.read_table("t.csv")["depth"].tolist() == list(range(11, 19))


def test_a_header_that_is_repeated_for_each_site_is_named(tmp_path):
    site = "# Site {0}\nsite_no\tdatetime\t{0}_72019\n15s\t20d\t14n\n0{0}\t2020-01-01\t1.5\n"
    (tmp_path / "s.csv").write_text(site.format(11) + site.format(12))
    assert "s.csv, line 6: the header is repeated" in error_of(f"choose {JOB} -n 2")


def test_a_repeat_visit_in_every_fifth_round_still_gives_rounds():
    table = LONG.assign(**TIMES["rounds"])
    again = table[ROUND % 5 == 0]
    again = again.assign(date=again["date"] + days(4))
    np.testing.assert_allclose(matrix_of(pd.concat([table, again])), WIDE)
