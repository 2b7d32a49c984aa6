import os
import subprocess
import sys

import attrs
import numpy as np
import pytest
from commands import error_of, result_of

import oedsur as od
from oedsur.support import registry


def test_installed_plugins_are_listed_with_their_package():
    listed = {plugin["name"]: plugin for plugin in result_of("plugins")["plugins"]}
    assert (listed["morton"]["kind"], listed["morton"]["package"]) == (
        "decomposition",
        "oedsur-orderings",
    )
    assert (listed["phi-p"]["kind"], listed["hilbert"]["package"]) == ("criterion", "oedsur")
    assert all(plugin["summary"] and not plugin["problem"] for plugin in listed.values())


def test_a_broken_plugin_is_reported_and_harms_nothing_else(tmp_path):
    info = tmp_path / "bad-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bad\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[oedsur.decompositions]\ncrashes = crashing:X\nwrong = json:JSONDecoder\n"
        "hilbert = oedsur:RowWise\nmorton = crashing:X\n"
        "rows = oedsur:RowWise [extra]\n"
    )
    (tmp_path / "crashing.py").write_text("raise SystemExit('boom')")

    def run(command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-m", "oedsur", *command.split()],
            env=environment,
            capture_output=True,
            text=True,
        )

    listing = run("plugins").stdout
    for words in (
        "'crashes' from bad fails to import",
        "not a subclass",
        "'hilbert' is in use by oedsur",
    ):
        assert words in listing
    job = "choose --grid 4x4 --kernel blur -n 2 --decomposition"
    assert [run(f"{job} {name}").returncode for name in ("morton", "crashes", "rows")] == [0, 2, 0]


def test_registering_in_a_notebook(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    @attrs.frozen
    class Mine(od.Decomposition):
        """Mine."""

        size: int = 1

        def partition(self, domain):
            return od.Partition.from_order(range(len(domain)), self.size)

    od.register("mine", Mine)
    od.register("mine", Mine)
    assert od.SumUp("mine:size=3").decomposition == Mine(3)
    with pytest.raises(od.InputError, match=r"no option 'sise'\. Did you mean 'size'"):
        od.SumUp("mine:sise=3")
    with pytest.raises(od.InputError, match="in use"):
        od.register("hilbert", Mine)
    with pytest.raises(od.InputError, match="Did you mean 'hilbert'"):
        od.SumUp("hilbret")


class Transect(od.Domain):
    """Points along a line."""

    def __init__(self, count=6, north=0):
        self.count, self.north = count, north

    points = property(lambda self: np.linspace((0, self.north), (1, self.north), self.count))
    volumes = property(lambda self: np.ones(self.count))


@pytest.fixture
def transect(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    od.register("transect", Transect)


def test_a_domains_name_stands_wherever_a_domain_does(transect):
    def values(sensors, others, first, second):
        places = {"target": others, "existing": [first, second]}
        problems = [
            od.Problem.from_field("exponential:sd=1,length=1", sensors, 1, **places),
            od.Problem.from_kernel("blur", sensors, others, "exponential:sd=1,length=1", **places),
            od.Problem.from_matrix(np.ones((6, 4)), sensors=sensors, sources=others),
        ]
        assert all(isinstance(problem.sensors, Transect) for problem in problems)
        return [od.score(problem, [1, 4]).value for problem in problems]

    named = ["Transect", "transect:count=4", "transect:count=2", "transect:count=2,north=0.1"]
    assert values(*named) == values(Transect(), Transect(4), Transect(2), Transect(2, 0.1))
    assert ("domain", "transect") in [(plugin.kind, plugin.name) for plugin in od.plugins()]
    od.testing.check_domain("transect:count=3")
    with pytest.raises(od.InputError, match=r"no domain named 'transcet'.*'transect'"):
        od.Problem.from_field("white:sd=1", "transcet:count=3")


@pytest.mark.parametrize("path", ["transect.tif", "transect.csv", "maps/transect", r"C:\transect"])
def test_a_file_is_never_taken_for_a_domains_name(transect, path):
    od.register("transect.tif", Transect)
    with pytest.raises(od.InputError) as caught:
        od.Problem.from_field("white:sd=1", path)
    assert "domain named" not in str(caught.value)


def test_the_command_takes_a_domains_name_as_its_grid(transect, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = "choose --prior exponential:sd=1,length=0.5 --noise-sd 0.1 -n 1"
    assert result_of(f"{job} --grid transect:count=7")["indices"] == [3]
    assert "no option 'cuont'" in error_of(f"{job} --grid transect:cuont=7")
    assert "counts such as 60x60" in error_of(f"{job} --grid 60x")
    assert "transect" in error_of(f"{job} transect")


@pytest.mark.parametrize(
    ("group", "meant"),
    [
        ("oedsur.decomposition", "oedsur.decompositions"),
        ("oedsur_criterions", "oedsur.criteria"),
        ("odesur.kernels", "oedsur.kernels"),
        ("OEDSUR.Roundings", "oedsur.roundings"),
        ("oedsur.orderings", ""),
        ("xarray.backends", None),
        ("sphinx.kernels", None),
    ],
)
def test_a_group_that_is_nearly_ours_is_pointed_out(group, meant, tmp_path, monkeypatch):
    info = tmp_path / "near-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: near\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{group}]\nlost = oedsur:RowWise\n")
    monkeypatch.syspath_prepend(tmp_path)
    listed = [plugin for plugin in result_of("plugins")["plugins"] if plugin["package"] == "near"]
    assert len(listed) == (meant is not None)
    for plugin in listed:
        assert (f"Did you mean {meant!r}" if meant else "It reads oedsur.kernels") in plugin[
            "problem"
        ]
    if meant == "oedsur.decompositions":
        with pytest.raises(od.InputError, match="which oedsur does not read"):
            od.SumUp("lost")


@pytest.mark.parametrize(
    ("prior", "advice"),
    [
        ("exponential:sd=1,range=200m", "length: gstat's range as it is, or a third of a"),
        ("spherical:sd=1,range=200m", "length: the range as it is"),
        ("exponential:sill=1,length=2,nugget=0.1", r"√\(sill - nugget\).*square root as noise_sd"),
        ("matern:psill=2,length=2,kappa=1", "square root as sd. For kappa, give nu"),
        ("gaussian:sd=1,length=2", "squared-exponential"),
        ("exponential:sd=1,lenght=2", "Did you mean 'length'"),
    ],
)
def test_the_error_gives_our_name_and_the_conversion(prior, advice):
    """Variograms and other libraries have names of their own for a prior's options."""
    with pytest.raises(od.InputError, match=advice):
        od.Problem.from_field(prior, od.Box((2, 2)))
