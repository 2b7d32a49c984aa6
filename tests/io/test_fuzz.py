"""Cut-off or damaged input only ever raises our own error."""

import contextlib
import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
from oracle import seeds

import oedsur as od
from oedsur.io.config import read_config

JACOBIAN = (
    struct.pack("<3i", -2, -3, 4)
    + b"".join(
        struct.pack("<id", at, value) for at, value in [(1, 2.0), (3, 1.0), (5, 4.0), (6, 1.0)]
    )
    + b"".join(name.ljust(12) for name in (b"K", b"S"))
    + b"".join(name.ljust(20) for name in (b"H1", b"H2", b"FLOW"))
)
CONTROL = b"""pcf
* control data
restart estimation
2 3 1 0 1
* parameter data
s none relative 1 0 8 g 1 0 1
k log factor 1 1.0d-2 100 g 1 0 1
* observation data
flow 0 0 g
h2 1 0.5 g
h1 1 2 g
++forecasts(flow)
"""
TABLE = b'id;x;y\n"a";1,5;2\nb;3;4,25\nc;5;6\n'
POLYGON = b'{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}'
GPX = b'<gpx><wpt lat="1" lon="2"><name>a</name></wpt></gpx>'
RECORD = (Path(__file__).parents[1] / "record-v1.json").read_bytes()


@pytest.fixture
def pest(tmp_path):
    (tmp_path / "a.jcb").write_bytes(JACOBIAN)
    (tmp_path / "a.pst").write_bytes(CONTROL)
    return lambda _=None: od.read_pest(tmp_path / "a.jcb", tmp_path / "a.pst")


def test_pest_files_are_joined_by_name(pest):
    assert list(pest().names) == ["h2", "h1"]
    # The forecast is k + s, with prior sds 1 and 2; h2 reads 4 s with a noise sd of 2.
    assert od.score(pest(), ["H2"]).value == pytest.approx(1 + 1 / (1 / 4 + 16 / 4))


def sites(path):
    return od.Points(od.read_table(path))


FILES = {
    "a.jcb": (JACOBIAN, None),
    "a.pst": (CONTROL, None),
    "a.csv": (TABLE, sites),
    "a.csv.gz": (gzip.compress(TABLE), sites),
    "m.csv": (TABLE, od.read_matrix),
    "a.gpx": (GPX, sites),
    "a.geojson": (POLYGON, od.read_polygons),
    "a.json": (RECORD, od.load),
    "a.toml": (b'n = 3\n[prior]\nname = "white"\n', read_config),
}


@pytest.mark.parametrize("name", FILES)
def test_damage(name, pest, tmp_path):
    content, read = FILES[name]
    damaged = [content[:size] for size in range(0, len(content), 1 + len(content) // 200)]
    for seed in seeds(250):
        rng, changed = np.random.default_rng(seed), bytearray(content)
        for at in rng.integers(len(content), size=rng.integers(1, 4)):
            alphabet = list(b' \n\t,;"#*-.09e') if seed % 2 else range(256)
            changed[at : at + rng.integers(3)] = bytes(
                rng.choice(alphabet, rng.integers(3)).tolist()
            )
        damaged.append(bytes(changed))
    refused = len(damaged)
    for variant in damaged:
        (tmp_path / name).write_bytes(variant)
        with contextlib.suppress(od.OedsurError):
            (read or pest)(tmp_path / name)
            refused -= 1
    assert refused > 20


def test_a_cut_off_jacobian_is_never_read(pest, tmp_path):
    for size in range(len(JACOBIAN)):
        (tmp_path / "a.jcb").write_bytes(JACOBIAN[:size])
        with pytest.raises(od.InputError, match="not a whole PEST Jacobian"):
            pest()
