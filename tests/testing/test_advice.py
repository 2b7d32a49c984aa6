"""When a check fails through a usual slip, its message says what to change."""

import ast
import re

import numpy as np
import pytest
from cases import examples
from hypothesis import given
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.support import registry
from oedsur.testing import solvers


class ForThreeSites(od.Constraint):
    def violation(self, indices):
        return "it is too far" if np.ones(3)[indices].sum() > 2 else None


class WrongGradient(od.Criterion):
    def value(self, covariance):
        return np.trace(covariance)

    def gradient(self, covariance):
        return 2 * np.eye(len(covariance))


class ThreeWeights(od.Criterion):
    """With one target its value broadcasts, so the gradient is the first thing to go wrong."""

    def value(self, covariance):
        return (np.arange(1, 4) * covariance.diagonal()).sum()

    def gradient(self, covariance):
        return np.diag(np.arange(1.0, 4))


class ThreeWeightsReshaped(ThreeWeights):
    def gradient(self, covariance):
        return super().gradient(covariance).reshape(covariance.shape)


class Transposed(od.Domain):
    points, volumes = np.arange(10.0).reshape(2, 5), np.ones(5)


class Negative(od.Domain):
    points, volumes = np.eye(3), np.array([1, -2.0, 1])


class Unequal(od.Decomposition):
    def partition(self, domain):
        cells = np.arange(len(domain))
        return od.Partition.from_subdomains(np.array_split(cells, min(len(cells), 2)))


class Runs(od.Decomposition):
    def __init__(self, power):
        self.power = power

    def partition(self, domain):
        return od.Partition.from_order(np.arange(len(domain)), int(len(domain) ** self.power))


class Uphill(od.Relaxer):
    def solve(self, task):
        return task.constraints.project(task.start + task.objective.gradient(task.start))


class Idle(od.Relaxer):
    def solve(self, task):
        return task.start


class Clips(od.Relaxer):
    def solve(self, task):
        return (task.start - task.objective.gradient(task.start)).clip(0, 1)


class AboveHalf(od.Rounding):
    def select(self, weights, task):
        return weights > 0.5


class DropsOne(od.Search):
    def improve(self, indices, task):
        return indices[1:]


class InSpace(od.Prior):
    def covariance(self, x, y):
        return np.outer(x[:, 2], y[:, 2])


class SliverOnTop(od.Decomposition):
    """A good order, but for the top row, which comes first."""

    def partition(self, domain):
        order, y = od.Hilbert().partition(domain).order, domain.points[:, 1]
        return od.Partition.from_order(order[np.argsort(y[order] < y.max(), kind="stable")])


def from_the_surface(x, y, core=0):
    """1/r from sensors at z = 0."""
    return 1 / (cdist(np.pad(x, [(0, 0), (0, 1)]), y) + core)


def failure(kind, subject, **options):
    with pytest.raises(AssertionError) as caught:
        getattr(od.testing, f"check_{kind}")(subject, **options)
    return str(caught.value)


def rebuilt(shown):
    """The names that a failing example sets when it is pasted into Python."""
    exec(shown.rpartition("shrunk: ")[2], names := {"od": od})
    return names


@pytest.mark.parametrize(
    ("kind", "subject", "advice"),
    [
        ("kernel", lambda x, y: cdist(x, y) + x[:, [2]], "give the check dimensions="),
        ("kernel", from_the_surface, r"\(1, 2\)\. If it needs.*dimensions=\[\(2, 3\)\].*Otherwise"),
        ("prior", InSpace(), r"dimensions=\[3\]\. Otherwise, pair"),
        ("kernel", lambda x, y: cdist(y, x), "a row per point of x"),
        ("constraint", ForThreeSites(), "give the check size= or problem="),
        ("criterion", WrongGradient(), r"(?s)Make entry \[i, j\].*covariances such as\s+\[\["),
        ("domain", od.Box, "pass an instance"),
        ("kernel", lambda x, y: cdist(y, x), r"(?s)shrunk: \nx = \[\[.*\ny = \[\["),
        ("criterion", ThreeWeights(), r"shape \(3, 3\) for.*\(1, 1\).*give the check size="),
        ("criterion", ThreeWeightsReshaped(), "gradient raises ValueError.*give the check size="),
        ("domain", Transposed(), r"points have shape \(2, 5\).*shape \(5,\).*transpose"),
        ("domain", Negative(), r"volumes\[1\] is -2\..*for each cell\.$"),
        ("decomposition", Unequal(), "equal size.*from_subdomains as remainder="),
        ("relaxer", Idle(), "the best is [-.0-9]+ Take more steps"),
        ("relaxer", Clips(), r"infeasible.*task\.constraints\.project"),
        ("rounding", AboveHalf(), r"(?s)\ndomain = od\.(Box|Points).*\nweights = \["),
    ],
)
def test_a_failure_says_what_to_change(kind, subject, advice):
    with pytest.raises(AssertionError, match=advice):
        getattr(od.testing, f"check_{kind}")(subject)


@pytest.mark.parametrize(
    ("power", "advice"),
    [
        (0.8, r"the subdomain diameter shrinks as N\^-0.2.*straddle a jump"),
        (0.2, r"size r\(n\) grows as N\^0.2.*about sqrt\(N\) cells each"),
    ],
)
def test_slow_convergence_names_the_quantity_the_remedy_and_the_dimension(power, advice):
    message = failure("convergence", Runs(power), dimensions=[1])
    assert re.search(advice, message)
    assert message.endswith("cubes in 1 dimension(s)")


@pytest.mark.parametrize("core", [0, 1e-12])
def test_a_singular_kernel_is_shown_the_points_at_which_it_fails(core):
    message = failure("kernel", lambda x, y: 1 / (cdist(x, y) + core))
    first, second = map(ast.literal_eval, re.findall(r"[xy] = (\[\[.*?\]\])", message))
    assert first == second


@pytest.mark.parametrize("core", [0, 1e-12])
def test_a_coordinate_that_only_sensors_or_only_sources_have_is_tried_at_0(core):
    below = failure("kernel", lambda x, y: from_the_surface(x, y, core), dimensions=[(2, 3)])
    assert re.search(r"y = \[\[\S+, \S+, 0\.0\]\]", below)
    above = failure("kernel", lambda x, y: from_the_surface(y, x, core).T, dimensions=[(3, 2)])
    assert re.search(r"x = \[\[\S+, \S+, 0\.0\]\]", above)


def test_a_softened_or_buried_kernel_passes_with_unequal_dimensions():
    od.testing.check_kernel(lambda x, y: from_the_surface(x, y, 0.1), dimensions=[(2, 3)])
    od.testing.check_kernel(od.Gravity(depth=100), dimensions=[(2, 3), (3, 2)])


def test_a_kernel_may_decline_sources_at_height_0_and_is_still_checked_elsewhere():
    def buried(kernel):
        def declining(x, y):
            if not y[:, 2].all():
                raise od.InputError("Sources must be buried.")
            return kernel(x, y)

        return declining

    od.testing.check_kernel(buried(from_the_surface), dimensions=[(2, 3)])
    line_source = buried(lambda x, y: 1 / cdist(x, y[:, :2]))
    assert "meets a source" in failure("kernel", line_source, dimensions=[(2, 3)])


def test_slow_convergence_says_where_the_widest_subdomain_is():
    message = failure("convergence", SliverOnTop(), dimensions=[2])
    assert "spans [0.001, 0.999] by [0.999, 0.999], in [0.001, 0.999] by [0.001, 0.999]" in message
    assert "thin sliver" in message


def test_a_criterion_of_ones_own_gets_only_the_general_bounds():
    """As `help(oedsur.Criterion)` says."""
    problem = od.Problem.from_field(od.Exponential(1, 0.3), od.Box((3, 1)), 0.2)
    named = registry.built_in_names("bound")
    best = od.design(problem, 1, ThreeWeights(), bounds=list(named), exact=False)
    assert sorted(best.bounds) == ["relaxation", "simple"]


def test_an_uphill_relaxer_is_told_so_and_its_failure_can_be_repeated():
    message = failure("relaxer", Uphill())
    job = rebuilt(message)
    again = Uphill().relax(job["problem"], job["n"], job["criterion"], seed=1, **job["rules"])
    assert f"their value is {again.value:.6g}," in message
    assert "worse than task.start" in message


def test_a_search_is_shown_its_starts():
    job = rebuilt(failure("search", DropsOne()))
    assert [len(start) for start in job["starts"]] == [job["n"]] * 2


@examples(30)
@given(solvers._jobs(solvers._RULES))
def test_a_job_that_is_shown_rebuilds_under_each_kind_of_rule(job):
    names = rebuilt(repr(job))
    again = solvers._Job(*(names[name] for name in ("problem", "n", "criterion", "rules")))
    designs = job.designs()
    assert [each.tolist() for each in again.designs()] == [each.tolist() for each in designs]
    value = job.task().objective.of_design(designs[-1])
    assert again.task().objective.of_design(designs[-1]) == pytest.approx(value)


def test_volumes_weight_a_criterions_covariance_for_a_field_but_not_for_a_kernel():
    """As `help(oedsur.Criterion)` says. The volumes have a mean of 2, and the variances are 1."""

    class Last(od.Criterion):
        def value(self, covariance):
            return covariance[-1, -1]

        def gradient(self, covariance):
            return np.diag(np.eye(len(covariance))[-1])

    cells, prior = od.Points([(0, 0), (1, 0)], volumes=[1, 3]), od.Exponential(1, 1)
    baselines = [
        od.score(problem, [0], criterion=Last()).baseline
        for problem in (
            od.Problem.from_field(prior, cells),
            od.Problem.from_field(prior, cells, target=od.Points(cells.points)),
            od.Problem.from_kernel("blur", cells, cells, prior, target=cells),
            od.Problem.from_kernel(
                "blur", cells, cells, prior, target=np.diag(np.sqrt([0.5, 1.5]))
            ),
        )
    ]
    assert baselines == pytest.approx([1.5, 1, 1, 1.5])
