"""Names, units and frames: an input is read rightly, or the user is told."""

import io
import json
import sys
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.utils.masked import Masked
from matplotlib.figure import Figure
from scipy import stats

import stochjax as sj
from tests.io.test_reading import read, same
from tests.support import ROOT, assert_converges_to, estimate


def rows(text, **options):
    return read(text.replace(" / ", "\n") + "\n", **options)


def tree(points):
    return sj.estimate(points, sj.MST()).value


RIGHT = [
    *((f"{x},y [um],{z} / 0,0,0 / 3,0,4000", {}, 5) for x, z in [("x [um]", "z [nm]"), ("X (µm)", "Z (nanometers)")]),
    ("x_um,y_um,z_nm / 0,0,0 / 3,0,4000", {}, 5),
    *(
        (f"{names} / 10,60 / 12,60", options, 111.19)
        for names in (
            "lon_dd,lat_dd",
            "location.long,location.lat",
            "GPSLongitude,GPSLatitude",
            "Long (°),Lat (°)",
            "dec_long,dec_lat",
        )
        for options in ({}, {"coords": names})
    ),
    ("start_lng,start_lat / 10,60 / 12,60", {"coords": "1,2"}, 111.19),
    ("lon [rad],lat [rad] / 0,0 / 1,0", {}, 6371.0088),
    *(
        (f"{names} / 10,60 / 12,60", {}, 0.99996)
        for names in ("ra,dec", "RA_ICRS,DE_ICRS", "RAJ2000,DEJ2000", "_RAJ2000,_DEJ2000")
    ),
    ("RA,Dec / 00:40:00,+60:00:00 / 00h48m00s,60d00m00s", {}, 0.99996),
    ('id\tx\ty / "big\t0\t0 / 5" tall\t3\t4 / c\t6\t8', {}, 10),
    ('id\tx\ty / "Big" oak\t0\t0 / b\t3\t4', {}, 5),
    ('id,x,y / "two / lines",0,0 / b,3,4', {}, 5),
    ('"x" "y" / "1" 0 0 / "2" 6 8', {}, 10),
    ('"a" "b" / "1" 0 0 / "2" 6 8', {"coords": "a,b"}, 10),
    ('"x"\t"y" / "oak"\t0\t0 / "elm"\t6\t8', {}, 10),
    ("#VizieR / RAJ2000;DEJ2000;Vmag / deg;deg;mag / ---;---;-- / 10;60;5 / 12;60;6", {}, 0.99996),
    ("x,y,z / m,m,cm / 0,0,0 / 3,0,400", {}, 5),
    ("a b / --- --- / 0 0 / 3 4", {"coords": "a,b"}, 5),
    ("x,y / ０,０ / １９．９,０", {}, 19.9),
    *((f"x,y,{name} / 0,0,0.5 / 3,4,0.2", {}, 5) for name in ("P (mg/kg)", "P [kPa]")),
    ("0,1.0000000001,2 / 1,1e-10,2 / 2,2,-1e-10", {"metric": "precomputed"}, 3),
    ("geometry / POINT (0 0) / POINT (3 4)", {}, 5),
    ("id,wkt / a,Point(0 0 0) / b,POINT Z (0 3 4)", {"coords": "wkt"}, 5),
    ("id,where / a,SRID=4326;POINT(10 60) / b,SRID=4326;POINT(12 60)", {}, 111.19),
    ("lat,lon / 51°30'N,0°W / 50°30′0″N,0°0'W", {}, 111.195),
    ("lat,lon / 0.5S,10 E / N 0.5,10E", {}, 111.195),
    ("x,y / 0,0 / 3,4 / -9999,2", {"missing": "drop"}, 5),
    ("0,1 / 10.0,10.0 / 17.0,10.0", {"header": True, "coords": "@1,@2"}, 7),
    ("4 3 2 / 1 2 5 / 2 3 7 / 3 4 9", {"edges": "@1,@2,@3", "header": True}, 21),
]


@pytest.mark.parametrize(("text", "options", "wanted"), RIGHT, ids=[case[0] for case in RIGHT])
def test_files_that_are_read_rightly(text, options, wanted):
    assert tree(rows(text, **options)) == pytest.approx(wanted, rel=5e-5)


@pytest.mark.parametrize(
    "name", ["coordinateUncertaintyInMeters", "error (m)", "Error radius [m]", "err_m", "accuracy in metres"]
)
def test_an_error_in_metres(name):
    points = rows(f"decimalLatitude,decimalLongitude,{name} / 0,5,30 / 0.01,5,30", sigma=name)
    assert points.sigma.tolist() == pytest.approx([0.03] * 2) and points.unit == "km"


def test_the_unit_of_an_error_can_be_said():
    assert rows("ra,dec,e / 0,5,36", sigma="e", sigma_unit="arcsec").sigma == pytest.approx(0.01)
    assert rows("x [um],y [um] / 0,5", sigma=20.0, sigma_unit="nm").sigma == pytest.approx(0.02)


TOLD = [
    ("taken as km", "lat,lon,error / 0,5,30 / 0.01,5,30", {"sigma": "error"}),
    ("is in degrees", "lat,lon,depth / 0,5,30 / 1,5,10", {"coords": "lat,lon,depth"}),
    ("counts of nodes and edges", "4 3 2 / 1 2 5 / 2 3 7 / 3 4 9", {"edges": "1,2,3"}),
    ("header of numbers", "0,1 / 10.0,10.0 / 17.0,10.0", {}),
    ("header of numbers", ",0,1 / 0,10.0,10.0 / 1,17.0,10.0", {"coords": "2,3"}),
    ("missing value", "x,y / 0,0 / 3,4 / -999,2", {}),
    ("missing value", "x,y / 0,0 / 3,4 / 1,-9999.0", {}),
    ("missing value", "lat,lon / 51,7 / 52,8 / 0,0 / 51.5,7", {}),
    ("labelled 'Total'", "id,x,y / a,1,2 / b,3,4 / Total,4,6", {}),
    ("labelled 'GRAND TOTAL:'", "x,y,id / 1,2,a / 3,4,b / 4,6,GRAND TOTAL:", {}),
    ("marks an outlier", "visible,location-long,location-lat / true,7,51 / FALSE,8,52", {}),
    ("may be in degrees", "geom / POINT (7.123 51.456) / POINT (7.2 51.5)", {}),
    ("cannot be converted", "x [px],y [nm] / 0,0 / 3,4", {}),
]


@pytest.mark.parametrize(("message", "text", "options"), TOLD, ids=[case[1] for case in TOLD])
def test_guesses_are_told(message, text, options):
    with pytest.warns(sj.GuessWarning, match=message) as warned:
        rows(text, **options)
    assert [warning.filename for warning in warned] == [sys.modules[read.__module__].__file__]


def geojson(code):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    return json.dumps({"type": "MultiPoint", "coordinates": [[10, 60], [12, 60]], "crs": crs})


@pytest.mark.parametrize("has_pyproj", [True, False])
def test_a_crs_is_looked_up(has_pyproj, monkeypatch):
    if not has_pyproj:
        monkeypatch.setitem(sys.modules, "pyproj", None)
    assert [read(geojson(code)).unit for code in (7844, 6668, 6318, 4647)] == ["km", "km", "km", "m"]
    with pytest.warns(sj.GuessWarning, match="cannot be looked up"):
        read(geojson(999999 if has_pyproj else 7912))


FRAME = pd.DataFrame({"lon": [10, 12.0], "lat": [60, 60.0], "p": [1, 0.5]}, index=["a", "b"])
WANTED = sj.existential([[60, 10], [60, 12]], [1, 0.5], "haversine")


def test_frames_as_arrays():
    assert same(sj.existential(FRAME[["lon", "lat"]], FRAME.p[::-1], "haversine"), WANTED)
    errors = pd.DataFrame({"east (m)": [100, 100], "north (km)": [2, 2]}, index=FRAME.index)
    assert sj.gaussian(FRAME[["lon", "lat"]], errors, metric="haversine").diagonals[:, 0].tolist() == [2, 0.1]
    flat = FRAME.rename(columns={"lon": "x", "lat": "y"})
    for message, call in {
        "taken as a plane": lambda: sj.existential(FRAME[["lon", "lat"]], 1),
        "counts as an axis": lambda: sj.existential(flat, flat.p),
        "matched by position": lambda: sj.existential(flat[["x", "y"]], flat.p.set_axis(["c", "d"])),
        "looks like a distance matrix": lambda: sj.existential(1 - np.eye(3), 1),
        "taken to be too": lambda: sj.gaussian([0, 1], 1 * u.m),
    }.items():
        with pytest.warns(sj.GuessWarning, match=message):
            call()


def test_quantities_and_masks():
    points = sj.gaussian([[0, 0], [3, 4]] * u.um, 20 * u.nm)
    assert points.unit == "µm" and points.sigma.tolist() == pytest.approx([0.02] * 2)
    assert sj.gaussian([[0, 0]] * u.m, cov=np.eye(2) * u.cm**2).sigma == pytest.approx(0.01)
    assert tree(sj.existential([[0, 0], [0, 1]] * u.rad, 100 * u.percent, "angular")) == pytest.approx(57.29578)
    answers = [sj.estimate_many([WANTED], sj.MST().at_most(r))[0].value for r in (112_000 * u.m, 111_000 * u.m)]
    assert answers == [0.5, 0]
    with pytest.raises(sj.InputError, match=r"sites\[1\b.* is nan"):
        sj.existential(Masked([0.0, 1.0], mask=[False, True]) * u.m, 1)


GEO = geopandas.GeoDataFrame(FRAME[["p"]], geometry=geopandas.points_from_xy(FRAME.lon, FRAME.lat), crs=4326)
TABLE = QTable({"lon": [10, 12] * u.deg, "lat": [3600, 3600] * u.arcmin, "p": [1, 0.5]})


def test_read_takes_frames():
    assert all(same(sj.read(frame), WANTED) for frame in (FRAME, GEO, TABLE))
    assert sj.read(GEO.to_crs(32632)).unit == "m"
    assert tree(sj.read(SkyCoord([10, 12], [60, 60], unit="deg").galactic)) == pytest.approx(0.99996, rel=1e-5)
    with pytest.raises(sj.InputError, match="In row 2, 'p' is blank"):
        sj.read(FRAME.assign(p=[1, None]))


WRITERS = {
    "a.parquet": (FRAME.to_parquet, "pyarrow.parquet", "parquet"),
    "geo.parquet": (GEO.to_parquet, "geopandas", "geo"),
    "a.xlsx": (lambda path: FRAME.to_excel(path, startrow=2), "openpyxl", "excel"),
    "a.fits": (TABLE.write, "astropy.table", "fits"),
    "a.gpkg": (GEO.to_file, "geopandas", "geo"),
    "a.shp": (GEO.to_file, "geopandas", "geo"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_formats_of_other_libraries(name, tmp_path, monkeypatch):
    write, module, extra = WRITERS[name]
    write(path := tmp_path / name)
    assert same(sj.read(path), WANTED)
    with pytest.raises(sj.InputError):
        read(path.read_bytes()[:60])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sj.InputError, match=rf"\[{extra}\]"):
        sj.read(path)


def test_a_zip_of_something_else_is_refused():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
    with pytest.raises(sj.InputError, match="Unpack it"):
        read(stream.getvalue())


def test_clean_files_raise_no_warning(data):
    options = {"sigma": "horizontalError", "missing": "drop"}
    assert sj.read(data / "4.5_year.csv", **options).unit == sj.read(data / "4.5_month.csv", **options).unit == "km"
    assert sj.read(data / "ThunderSTORM_TS3D.csv", sigma="uncertainty_xy").unit == "nm"
    assert (
        sj.read(data / "Members.csv").unit == "deg"
        and not sj.read(data / "Jcrab35.csv", coords="X,Y", sigma="SDx,SDy").unit
    )
    assert all(sj.read(path).nodes for path in [*(data / "tsplib").iterdir(), *(ROOT / "examples").iterdir()])


def test_results_know_their_unit_and_suit_a_notebook(command, tmp_path):
    results = sj.estimate_many({"<b>": WANTED, "other": WANTED}, sj.MST())
    frame = pd.DataFrame(results)
    assert list(frame.unit) == ["km"] * 2 and not [name for name in frame.columns if name.startswith("_")]
    assert "&lt;b&gt;" in results[0]._repr_html_() and "<b>" not in results[0]._repr_html_()
    assert results[0].to_dict()["unit"] == "km" and sj.estimate(WANTED, sj.MST().at_most(1)).unit == ""
    (path := tmp_path / "rtol.csv").write_text("lat,lon,e\n60,10,0\n60,12,0\n")
    status, out, err = command("estimate", path, "mst", "--sigma", "e")
    assert status == 0 and " km   exact" in out and err.startswith("stochjax: warning: 'e' has no unit")


def test_the_command_line_names_flags(command):
    assert (
        "--max-samples or --max-seconds, or loosen --rtol."
        in command("estimate", "examples/sensors.csv", "mst", "--max-samples", 9)[2]
    )
    assert "error: --confidence is 95" in command("estimate", "examples/sensors.csv", "mst", "--confidence", 95)[2]
    assert "rtol.csv: It cannot" in command("estimate", "rtol.csv", "mst")[2]
    out = command("distribution", "examples/sensors.csv", "mst", "--quantiles", 0.99, "--samples", 1000)[1]
    assert "would close with about --samples 22000" in out


def test_plots_have_words_units_and_links():
    axes = Figure().subplots(1, 2)
    sj.plot(sj.existential([[89, 0], [89, 1], [-80, 170]], 0.9, "angular"), sj.ClosestPair().at_most(5), ax=axes)
    assert axes[0].get_xlabel() == "RA (deg)" and max(map(abs, axes[0].get_ylim())) <= 90
    assert len(axes[0].collections[-1].get_segments()) == 1
    assert axes[1].get_xlabel() == "distance of the closest pair (deg)"


@pytest.mark.parametrize(("objective", "edges"), [(sj.Diameter(), 1), (sj.CycleCover(), 2)], ids=repr)
def test_uniform_nodes_on_the_device_and_on_the_host(objective, edges):
    square = sj.uniform(np.zeros((2, 2)), half_width=0.5)
    assert_converges_to(estimate(square, objective, rtol=0.02), edges * (2 + 2**0.5 + 5 * np.arcsinh(1)) / 15)
    disc = rows("lat,lon,r (m) / 70,5,0 / 70,5,3000", radius="r")
    assert stats.kstest((sj.sample(disc, objective, 5000, rng=0) / edges / 3) ** 2, "uniform").pvalue > 1e-6


def test_the_closest_pair_on_a_segment_and_its_limits():
    points = sj.uniform(np.zeros(9), 0.5)
    assert_converges_to(estimate(points, sj.ClosestPair()), 1 / 80)
    for objective in (sj.ClosestPair(), sj.MST(), sj.Clustering(2)):
        values = sj.sample(points, objective, 2000, rng=0)
        assert values.std() <= objective.limits(points).build().concentration.deviation
        assert values.max() <= objective.ceiling(points)


def test_rho_correlates_two_axes():
    (spread,) = rows("x,y,a,b,r / 0,0,2,3,0.5", sigma="a,b", rho="r").spread
    np.testing.assert_allclose(spread @ spread.T, [[4, 3], [3, 9]])
    with pytest.raises(sj.InputError, match="In line 2, 'r' is 5"):
        rows("x,y,r / 0,0,5", sigma=1.0, rho="r")


def test_a_sheet_of_notes_and_a_row_of_no_units_are_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["Exported today"]}).to_excel(book, sheet_name="About", index=False)
        FRAME.to_excel(book, sheet_name="Data", index=False)
    assert same(sj.read(path), WANTED) and tree(rows("id,x,y / ,-,- / a,0,0 / b,3,4")) == 5
