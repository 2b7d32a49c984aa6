"""Cut-off or damaged input only ever raises our own error."""

import contextlib
import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
from cases import only, seeds

import oedsur as od
from oedsur.cli.config import read_config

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
KML = (
    b"<kml><Placemark><name>a</name><Point><coordinates>1,2</coordinates></Point></Placemark></kml>"
)
GEO_EAS = b"title\n3\nx\ny\nclay\n1 2 3\n4 5.5 6\n"
RDB = b"# note\nsite_no\tdec_lat_va\tdec_long_va\n15s\t16s\t16s\n01\t37.4\t-80.6\n02\t37.1\t-80.7\n"
XYZ = b"/ X Y MAG\n/= = =\nLine 1\n1 2 3\n4 5 *\nTie 2\n7 8 9\n"
ANGLES = b"lat,lon,cost\ndeg,deg,EUR\n52d10'N,8d20'W,\"1,200.5\"\n52 45 30N,7:05W,950\n"
DENSE = struct.pack("<5i", 0, -2, -2, 1, 1) + b"ks" + struct.pack("<i2s2d", 2, b"h1", 1, 2)
COVARIANCE = b"2 2 1\n4 1\n1 2.0D0\n* row and column names\nk\ns\n"
UNCERTAINTY = (
    b"START STANDARD_DEVIATION\nr 2\nEND STANDARD_DEVIATION\n"
    b"START COVARIANCE_MATRIX\nfile a.cov\nvariance_multiplier 2\nEND COVARIANCE_MATRIX\n"
)
VERSION_2 = b"""pcf version=2
* control data keyword
forecasts flow
parcov a.unc
* parameter data external
par.csv sep ,
* observation data
flow 0 0 g
h1 1 2 g
"""
PARAMETERS = b"name,transform,lower_bound,upper_bound\nk,log,1,10\ns,none,0,8\n"
RECORD = (Path(__file__).parents[2] / "records/record-v1.json").read_bytes()


@pytest.fixture
def pest(tmp_path):
    for name, (content, _) in FILES.items():
        (tmp_path / name).write_bytes(content)
    return lambda _=None: od.read_pest(tmp_path / "a.jcb", tmp_path / "a.pst")


def test_pest_files_are_joined_by_name(pest):
    assert list(pest().names) == ["h2", "h1"]
    # The forecast is k + s, with prior sds 1 and 2; h2 reads 4 s with a noise sd of 2.
    assert od.score(pest(), ["H2"]).value == pytest.approx(1 + 1 / (1 / 4 + 16 / 4))


def sites(path):
    return od.Points(od.read_table(path))


def version_2(path):
    return od.read_pest(path.with_name("a.jcb"), path.with_name("b.pst"))


FILES = {
    "b.pst": (VERSION_2, version_2),
    "par.csv": (PARAMETERS, version_2),
    "a.unc": (UNCERTAINTY, version_2),
    "a.cov": (COVARIANCE, version_2),
    "dense.jcb": (DENSE, od.read_matrix),
    "a.dat": (GEO_EAS, sites),
    "a.rdb": (RDB, sites),
    "a.xyz": (XYZ, sites),
    "angles.csv": (ANGLES, sites),
    "a.kml": (KML, sites),
    "years.csv": (b",2020,2021,note\na,1,2.5,dry\nb,3,4,\n", od.read_matrix),
    "a.mtx": (
        b"%%MatrixMarket matrix coordinate real general\n3 2 2\n1 1 1.5\n3 2 4\n",
        od.read_matrix,
    ),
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


@pytest.mark.parametrize("name", only(["a.csv", "a.jcb", "a.gpx", "a.geojson"], FILES))
def test_damage(name, pest, tmp_path):
    content, read = FILES[name]
    (read or pest)(tmp_path / name)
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
