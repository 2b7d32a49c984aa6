"""Experiments from a formula, against matrices that are written out by hand."""

import itertools
import json
import logging

import numpy as np
import pandas as pd
import pytest

import oedsur as od

from_formula = od.Problem.from_formula
SQUARE, QUADRATIC = dict.fromkeys("ab", (-1, 0, 1)), "a + b + a:b + I(a**2) + I(b**2)"
STAR = pd.DataFrame(
    {"a": [-1, -1, 1, 1, -1.4, 1.4, 0, 0, 0, 0], "b": [-1, 1] * 2 + [0, 0, -1.4, 1.4, 0, 0]}
)


def grid(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def quadratic(runs):
    a, b = runs["a"].to_numpy(float), runs["b"].to_numpy(float)
    return np.column_stack([a**0, a, b, a * a, b * b, a * b])


def covariance(rows):
    return np.linalg.inv(rows.T @ rows)


def test_the_central_composite_comes_out_of_one_call():
    formula = "(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)"
    best = od.design(from_formula(formula, dict.fromkeys("abc", (-1, 0, 1))), 14, "D")
    assert best.value == pytest.approx(-18.691257, abs=1e-6)
    assert sorted(best.to_frame()[["a", "b", "c"]].abs().sum(axis=1)) == [1] * 6 + [3] * 8


def test_no_factor_is_taken_for_a_coordinate_or_an_id(tmp_path):
    names = ["x", "y", "lat", "count", "index", "name", "id"]
    problem = from_formula(" + ".join(names), dict.fromkeys(names, (-1, 1)))
    best = od.design(problem, 8, "D", repeats=2, effort="quick")
    assert problem.sensors is None and problem.names is None
    best.save(tmp_path / "plan.csv")
    for plan in best.to_frame(), best.to_frame()[names], od.read_table(tmp_path / "plan.csv"):
        assert od.score(problem, plan, "D").value == pytest.approx(best.value)


def test_the_plan_gives_the_settings_back(tmp_path):
    problem = from_formula("y ~ dose + kind", {"dose": [-0.125, 0.125], "kind": ["old", "new"]})
    best = od.design(problem, 8, "D", repeats=2)
    best.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["result"]["runs"][1] == {
        "dose": -0.125,
        "kind": "new",
    }
    assert str(best).split("\n")[-1].split() == ["3", "0.125", "new", "2"]
    assert "-0.125" in best._repr_html_()
    assert list(best.forecasts) == ["Intercept", "dose", "kind[T.old]"]


def test_rules_take_columns_and_tables_of_settings():
    table = grid(**SQUARE).assign(price=lambda t: 2 + t.a, side=lambda t: np.sign(t.b))
    problem, centre = from_formula("a + b", table), pd.DataFrame({"a": [0], "b": [0]})
    rules = {"groups": "side", "at_most": 2, "cost": "price", "budget": 7, "include": centre}
    runs = od.design(problem, 4, "D", exclude=pd.DataFrame({"a": [1]}), **rules).to_frame()
    assert runs.price.sum() <= 7 and runs.side.value_counts().max() <= 2
    assert 4 in runs.index and runs.a.max() == 0
    for include, fault in (STAR[4:5], "no candidate has"), (STAR[8:], "listed twice"):
        with pytest.raises(od.InputError, match=fault):
            od.design(problem, 4, include=include)


def test_any_settings_are_scored_and_estimated():
    problem, rows, every = (
        from_formula(QUADRATIC, SQUARE),
        quadratic(STAR),
        quadratic(grid(**SQUARE)),
    )
    scored = od.score(problem, STAR, "I", effort="quick")
    assert scored.value == pytest.approx(np.trace(every @ covariance(rows) @ every.T) / 9)
    assert scored.best.n == 10
    values = np.random.default_rng(0).normal(size=10)
    found = od.estimate(problem, STAR, values).to_frame().set_index("name")
    assert list(found.index) == ["Intercept", "a", "b", "I(a ** 2)", "I(b ** 2)", "a:b"]
    assert found["mean"].tolist() == pytest.approx(np.linalg.lstsq(rows, values)[0])
    assert found["sd"].tolist() == pytest.approx(np.diag(covariance(rows)) ** 0.5)


def test_a_fit_needs_no_noise_sd_but_warns_of_a_wrong_one(caplog):
    values = 200 * np.random.default_rng(0).normal(size=10)
    fitted, squares, *_ = np.linalg.lstsq(quadratic(STAR), values)
    assert od.estimate(from_formula(QUADRATIC, SQUARE), STAR, values).mean == pytest.approx(fitted)
    assert f"by {(squares[0] / 4) ** 0.5:.3g} times noise_sd" in caplog.text


def test_other_tables_keep_the_candidates_coding():
    table = grid(t=[10, 20, 30, 40], kind=[3, 1, 2])
    problem = from_formula("scale(t) + C(kind)", table)
    runs = pd.DataFrame({"t": [12, 15, 15, 22], "kind": [1.0, 2.0, 3.0, 3.0]})
    values = 5 + 2 * (runs.t - 25) / table.t.std() + 7 * (runs.kind == 3)
    assert od.estimate(problem, runs, values).mean == pytest.approx([5, 2, 0, 7], abs=1e-9)
    with pytest.raises(od.InputError, match="no candidate has the level '4'"):
        od.score(problem, runs.assign(kind=4))


def test_runs_that_were_made_and_targets():
    table, made = grid(**SQUARE), STAR[:6]
    after = covariance(np.vstack([quadratic(made), quadratic(table)[[3, 4]]]))
    region = quadratic(grid(a=[0, 0.5], b=[0.2]))
    for target, criterion, value in (
        (None, "A", np.trace(after)),
        (["b:a", "I(a**2)"], "D", np.linalg.slogdet(after[3::2, 3::2])[1]),
        ({"a": [0, 0.5], "b": [0.2]}, "I", np.trace(region @ after @ region.T) / 2),
        ([[0, 1, -1, 0, 0, 0]], "A", after[1, 1] + after[2, 2] - 2 * after[1, 2]),
    ):
        problem = from_formula(QUADRATIC, table, target=target, existing=made)
        assert od.score(problem, [3, 4], criterion).value == pytest.approx(value)


@pytest.mark.parametrize("shared", [None, od.Offsets("day", 2), od.Offsets("day")])
def test_a_later_round_is_like_runs_that_were_made(shared):
    table, made = grid(day=[1, 2], **SQUARE), STAR.assign(day=[0] * 6 + [1] * 4)
    first, values = from_formula(QUADRATIC, table, shared_noise=shared), np.arange(10.0) ** 2
    later, new = first.after(made, values), table.iloc[[0, 8, 9, 13]]
    stated = from_formula(QUADRATIC, table, shared_noise=shared, existing=made.assign(y=values))
    assert od.score(later, new, "I").value == pytest.approx(od.score(stated, new, "I").value)
    whole = od.estimate(first, pd.concat([made, new]), [*values, 1, 2, 3, 4]).mean
    assert od.estimate(later, new, [1, 2, 3, 4]).mean == pytest.approx(whole)
    assert od.estimate(stated, new, [1, 2, 3, 4], existing_values="y").mean == pytest.approx(whole)


def test_fixed_blocks_absorb_the_intercept():
    table, blocks = grid(block=["mon", "tue"], **SQUARE), od.Offsets("block")
    problem = from_formula(QUADRATIC, table, shared_noise=blocks)
    best = od.design(problem, 10, "D", groups="block", at_most=5, effort="quick")
    runs = best.to_frame()
    both = covariance(np.column_stack([quadratic(runs), np.where(runs.block == "mon", 1, -1)]))
    assert best.value == pytest.approx(np.linalg.slogdet(both[1:6, 1:6])[1])
    mean = np.trace(quadratic(table) @ both[:6, :6] @ quadratic(table).T) / 18
    assert od.score(problem, runs, "I").value == pytest.approx(mean)
    found = od.estimate(problem, runs, 3 * runs.a + 50 * (runs.block == "mon"))
    assert found.mean == pytest.approx([3, 0, 0, 0, 0], abs=1e-9)


def test_uncoded_units_change_only_criterion_a(caplog):
    cubic, coded = "t + I(t**2) + I(t**3)", np.linspace(-1, 1, 7)
    plain, hot = (from_formula(cubic, {"t": t}) for t in (coded, 175 + 25 * coded))
    assert od.design(hot, 5, "I").value == pytest.approx(od.design(plain, 5, "I").value)
    assert od.design(hot, 5, "D").value + 12 * np.log(25) == pytest.approx(
        od.design(plain, 5, "D").value
    )
    assert not caplog.text
    od.design(hot, 5, "A")
    assert "depends on the factors' units" in caplog.text


def test_numbers_as_text_are_asked_about_and_codes_get_a_warning(caplog):
    typed = pd.DataFrame({"a": ["01", " 02", "05"], "k": ["u", "v ", "v"]})
    assert from_formula("k", typed).target_names == ["Intercept", "k[T.v]"]
    assert len(from_formula("C(a)", typed).target_names) == 3
    with pytest.raises(od.InputError, match=r"numbers as text.*C\(a\)"):
        from_formula("a", typed)
    with caplog.at_level(logging.WARNING):
        from_formula("k", {"k": [1, 2, 3]})
    assert "write C(k)" in caplog.text


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("a + a**2", SQUARE, r"write I\(a\*\*2\)"),
        ("a + I(a^2)", SQUARE, "is not a power"),
        ("a + c", SQUARE, "uses 'c', which is no column"),
        ("a +", SQUARE, "cannot be expanded"),
        ("a | b", SQUARE, "one sum of terms"),
        ("a + I(a**3)", SQUARE, r"I\(a \*\* 3\) is a combination"),
        ("log(a)", SQUARE, "is nan at a=-1"),
        ("C + C(k)", {"C": [-1, 1], "k": [1, 2]}, "hides the function"),
        ("a", pd.DataFrame({"a": [1, None, 2]}), "row 1, column 'a': the value is missing"),
        ("a", pd.DataFrame({"a": ["u", None, "v"]}), "row 1, column 'a': the level is missing"),
        ("a", pd.DataFrame({"a": ["150", "2OO"]}), "'2OO' is not a finite number"),
        ("a", {"a": [-1, -1, 1, 1]}, "lists a level of 'a' twice"),
        ("a", [1, 2], "must be a DataFrame"),
        (None, SQUARE, "must be text"),
    ],
)
def test_what_would_be_misread_is_refused(formula, table, message):
    with pytest.raises(od.InputError, match=message):
        from_formula(formula, table)


def test_the_approximate_designs_of_the_textbooks():
    problem, every = from_formula(QUADRATIC, SQUARE), quadratic(grid(**SQUARE))
    ideal = od.InteriorPoint().relax(problem, criterion="D")
    assert ideal.weights[[0, 1, 4]] == pytest.approx([0.1458, 0.0802, 0.0962], abs=1e-4)
    exact = np.linalg.det(quadratic(STAR).T @ quadratic(STAR) / 10)
    assert ideal.efficiency(STAR) == pytest.approx((exact * np.exp(ideal.value)) ** (1 / 6), 1e-5)
    # The equivalence theorem: no run would lower the mean variance faster than the weights do.
    ideal = od.InteriorPoint().relax(problem, 1, "I")
    kernel = every @ np.linalg.solve(every.T @ (ideal.weights[:, None] * every), every.T)
    assert ideal.to_frame().weight.sum() == pytest.approx(1)
    assert np.square(kernel).mean(axis=0).max() == pytest.approx(np.trace(kernel) / 9, 1e-4)
    assert ideal.efficiency(range(9)) == pytest.approx(ideal.value / 6, 1e-5)


def test_with_a_prior_the_weights_need_an_n():
    problem = from_formula(QUADRATIC, SQUARE, od.White(1))
    with pytest.raises(od.InputError, match="Give n"):
        od.InteriorPoint().relax(problem)
    with pytest.raises(od.InputError, match="Relax with n=10"):
        od.InteriorPoint().relax(problem, 6).efficiency(STAR)


@pytest.mark.parametrize("blocks", [None, od.Offsets("day", sd=1)], ids=["plain", "blocks"])
@pytest.mark.parametrize("criterion", "AI")
def test_runs_off_the_candidates_are_judged_with_those_of_earlier_rounds(blocks, criterion):
    levels = {"a": [-1, 0, 1], "day": [1, 2]}
    problem = od.Problem.from_formula("a + I(a**2)", levels, shared_noise=blocks)
    runs = pd.DataFrame({"a": [-1, 0.2, 1, 0.5, -0.4], "day": [1, 1, 2, 2, 1]})
    later = od.score(problem.after(runs[:3]), runs[3:], criterion)
    assert later.value == pytest.approx(od.score(problem, runs, criterion).value)


def test_replicates_count_once_each_however_the_plan_lists_them():
    formula, levels = "a + b + I(a**2)", {"a": [-1, 0, 1], "b": [-1, 1]}
    problem = from_formula(formula, levels)
    best = od.design(problem, 10, repeats=10, effort="quick")
    plan = best.to_frame()
    sheet = plan.loc[plan.index.repeat(plan["count"])]
    for table in (plan, plan[["a", "b", "count"]], sheet, sheet[["a", "b"]]):
        assert od.score(problem, table).value == pytest.approx(best.value)
        augmented = from_formula(formula, levels, existing=table)
        assert od.score(augmented, [0]).baseline == pytest.approx(best.value)


def test_a_term_that_depends_on_the_other_rows_is_refused():
    with pytest.raises(od.InputError, match="other rows"):
        from_formula("I(x - x.mean())", {"x": [10, 20, 30, 40, 50]})


def test_runs_that_do_not_yet_determine_the_model_can_be_added_to():
    formula, levels = "a + I(a**2)", {"a": [-1, 0, 1]}
    runs = pd.DataFrame({"a": [-1, 0.5, 0.5]})
    later = od.score(from_formula(formula, levels).after(runs), [2])
    assert later.value == pytest.approx(
        od.score(from_formula(formula, levels, existing=runs), [2]).value
    )
    with pytest.raises(od.InputError, match="In this design, the term"):
        od.score(from_formula(formula, levels), runs)


def test_settings_may_be_a_dict_and_responses_a_column():
    problem = from_formula("a + b", {"a": [-1, 0, 1], "b": [-1, 1]})
    plan = od.design(problem, 3, "D", exclude={"a": [-1], "b": [-1, 1]}).to_frame()
    assert set(plan.a) == {0, 1}
    found = od.estimate(problem, plan.assign(y=10 + 3 * plan.a + plan.b), "y")
    np.testing.assert_allclose(found.mean, [10, 3, 1])
