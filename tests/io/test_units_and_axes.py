"""Units, axes, graphs, labels and foreign files: each input is read rightly, or the user is told."""

import io
import json
import sys
import zipfile

import geopandas
import jax
import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from matplotlib.figure import Figure

import stochjax as sj
from stochjax.points import units
from tests.io.test_misreads import rows, tree
from tests.support import assert_converges_to, estimate

DEGREE = 111.19508  # In km.


def layer(crs, *places):
    return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*np.transpose(places)), crs=crs)


def geojson(crs, *places):
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return io.StringIO(json.dumps({"type": "MultiPoint", "coordinates": places} | named))


def saved(write):
    write(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def sheet(cells, merged=()):
    book = openpyxl.Workbook()
    for row in cells:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    return saved(book.save)


def parquet(table):
    return saved(lambda file: pyarrow.parquet.write_table(table, file))


ERRORS = [
    ("ra,dec,ra_error [arcsec],dec_error [arcsec] / 10,0,3.6,36", "ra_error,dec_error", [0.01, 0.001]),
    ("lat,lon,sd_east [m],sd_north [m] / 10,0,1000,2000", "sd_east,sd_north", [2, 1]),
    ("lon,lat,SDx [km],SDy [km] / 10,0,1,2", "SDx,SDy", [2, 1]),
    ("lat,lon,sde [km],sdn [km] / 10,0,1,2", "sde,sdn", [2, 1]),
    ("RA,DE,e_RA [deg],e_DE [deg] / 10,0,1,2", "e_RA,e_DE", [2, 1]),
    ("x,y,yerr,xerr / 0,0,1,2", "yerr,xerr", [2, 1]),
    ("x,y,dy,other / 0,0,1,2", "dy,other", [2, 1]),
    ("x,y,z,sigma_z,sigma_xy / 0,0,0,1,2", "sigma_z,sigma_xy,sigma_xy", [2, 2, 1]),
    ("lat,lon,lat_err [deg],lon_err [deg] / 60,10,1,1", "lat_err,lon_err", [DEGREE, DEGREE / 2]),
    ("lat,lon,sd_longitude_arcmin,sd_latitude_arcmin / -60,10,60,0", "@3,@4", [0, DEGREE / 2]),
    ("lat,lon,lat_err [km],lon_err [km] / 60,10,1,1", "lat_err,lon_err", [1, 1]),
    ("x [Mpc],y [Mpc],err [kpc] / 0,0,100", "err", [0.1, 0.1]),
    ("x [yd],y [yd],err [ft] / 0,0,3", "err", [1, 1]),
    ("x [US survey foot],y [US survey foot],err [m] / 0,0,1200", "err", [3937, 3937]),
    ("x_km,y_km,err_Mm / 0,0,2", "err_Mm", [2000, 2000]),
    ("x_kpc,y_kpc,err_Mpc / 0,0,2", "err_Mpc", [2000, 2000]),
    ("x [Mm],y [Mm],err [mm] / 0,0,1", "err", [1e-9, 1e-9]),
    ("X (KM),Y (KM),ERR (M) / 0,0,1", "ERR", [1e-3, 1e-3]),
    ("X [NM],Y [NM],ERR [NM] / 0,0,1", "ERR", [1, 1]),
    ("x,y,err / Mpc,Mpc,Gpc / 0,0,1", "err", [1000, 1000]),
    ("lat,lon / 0,0", "250m", [0.25, 0.25]),
    ("x [m],y [m] / 0,0", "1km,2 cm", [1000, 0.02]),
]


@pytest.mark.parametrize(("text", "sigma", "wanted"), ERRORS)
def test_an_error_goes_to_its_axis_in_its_unit(text, sigma, wanted):
    assert np.diag(rows(text, sigma=sigma).spread[0]) == pytest.approx(wanted, rel=1e-6)


def test_gaias_errors():
    text = "ra,dec,ra_error [arcsec],dec_error [arcsec] / 10,0,3,0.01 / 10.001,0,3,0.01"
    result = estimate(rows(text, sigma="ra_error,dec_error"), sj.ClosestPair().at_most(1 * u.arcsec))
    assert_converges_to(result, 0.1309, 1e-3)


def test_a_frames_errors_go_by_their_names():
    frame = pd.DataFrame(
        {"lat": [60.0], "lon": 0, "lon_err [deg]": 1, "lat_err [km]": 3, "u": 0, "v": 1, "v_sd": 5, "u_sd": 6}
    )
    for axes in (["lat", "lon"], ["lon", "lat"]):
        points = sj.gaussian(frame[axes], frame[["lon_err [deg]", "lat_err [km]"]], metric="haversine")
        assert np.diag(points.spread[0]) == pytest.approx([3, DEGREE / 2])
    assert np.diag(sj.gaussian(frame[["u", "v"]], frame[["v_sd", "u_sd"]]).spread[0]).tolist() == [6, 5]
    cov = pd.DataFrame([[4.0, 0], [0, 9]], ["v", "u"], ["v", "u"])
    assert np.linalg.norm(sj.gaussian(frame[["u", "v"]], cov=cov).spread[0], axis=1).tolist() == [3, 2]
    with pytest.raises(sj.InputError, match="errors of one axis"):
        rows("x,y,x_err,sd_x / 0,0,1,1", sigma="x_err,sd_x")


def ecsv(table):
    table.write(file := io.StringIO(), format="ascii.ecsv")
    return io.StringIO(file.getvalue())


MIXED = QTable({"x": [0, 3] * u.km, "y": [0, 4000] * u.m})
FIELDS = [pyarrow.field(name, pyarrow.float64(), metadata={"unit": unit}) for name, unit in (("x", "km"), ("y", "m"))]
RIGHT = {
    "hours": (lambda: rows("RA [h],Dec [deg] / 1,0 / 2,0"), 15),
    "hours in a name": (lambda: rows("ra_hours,dec / 1,0 / 2,0"), 15),
    "hours with minutes": (lambda: rows("RA (hourangle),Dec / 1:30:00,0 / 2,0"), 7.5),
    "degrees with minutes": (lambda: rows("RA [deg],Dec / 1:30:00,0 / 2,0"), 0.5),
    "grads": (lambda: rows("lat [grad],lon [grad] / 0,0 / 0,100"), 90 * DEGREE),
    "a datum is no unit": (lambda: rows("lat (WGS84),lon (E) / 0,0 / 0,1"), DEGREE),
    "ECSV": (lambda: sj.read(ecsv(MIXED)), 5),
    "ECSV in blocks": (
        lambda: rows(
            "# %ECSV 1.0 / # datatype: / # - name: x / #   unit: km / # - name: y / #   unit: m / x y / 0 0 / 3 4000"
        ),
        5,
    ),
    "ECSV of many columns": (
        lambda: sj.read(ecsv(QTable({**MIXED.columns, **{f"c{i}": [1, 2] for i in range(150)}}))),
        5,
    ),
    "Arrow's units": (
        lambda: sj.read(parquet(pyarrow.table([[0.0, 3], [0.0, 4000]], schema=pyarrow.schema(FIELDS)))),
        5,
    ),
    "galactic": (lambda: rows("GLON,GLAT / 359.5,0 / 0.5,0", coords="GLON,GLAT"), 1),
    "ecliptic": (lambda: rows("ecl_lon,ecl_lat / 359.5,0 / 0.5,0", coords="1,2"), 1),
    "UTM stretches little": (lambda: sj.read(layer(32633, (5e5, 5e6), (5e5 + 3, 5e6 + 4))), 5),
    "a stretch confirmed": (lambda: sj.read(layer(3857, (0, 8399738), (1113, 8399738)), metric="euclidean"), 1113),
    "a height asked for": (lambda: sj.read(layer(32633, (5e5, 5e6, 0), (5e5 + 3, 5e6 + 4, 12)), coords="x,y,z"), 13),
    "a height declined": (lambda: rows("x,y,elevation / 0,0,0 / 3,4,12", coords="x,y"), 5),
    "the size of a box": (lambda: rows("x,y,width,height / 0,0,1,1 / 3,4,2,2"), 5),
    "one zone": (lambda: rows("zone,easting,northing / 32,700000,5000000 / 32,700003,5000004"), 5),
    "merged labels": (
        lambda: sj.read(sheet([["n", "x"], ["a", 0], [None, 2], ["b", 10]], ["A2:A3"]), node="n", missing="drop"),
        9,
    ),
    "merged numbers": (lambda: sj.read(sheet([["x", "y"], [0, 1], [None, 5]], ["A2:A3"]), missing="drop"), 4),
    "a merged title": (lambda: sj.read(sheet([["Survey"], ["x", "y"], [0, 0], [3, 4]], ["A1:B1"])), 5),
    "large labels": (
        lambda: sj.read(
            parquet(pyarrow.table({"n": [2**60 + 1, 2**60 + 2, None], "x": [0, 2, 9]})), node="n", missing="drop"
        ),
        2,
    ),
    "large signed labels": (
        lambda: sj.read(
            parquet(pyarrow.table({"n": [-(2**53) - 1, -(2**53), None], "x": [0, 2, 9]})), node="n", missing="drop"
        ),
        2,
    ),
    "NUL bytes": (lambda: sj.read(io.BytesIO(b"x,y\n0,0\n3,4\n" + bytes(9))), 5),
    "a block of NUL bytes": (lambda: sj.read(io.BytesIO(b"x,y\r\n0,0\r\n3,4".ljust(4096, b"\0"))), 5),
}


@pytest.mark.parametrize(("read", "length"), RIGHT.values(), ids=RIGHT)
def test_read_rightly(read, length):
    assert tree(read()) == pytest.approx(length, rel=1e-6)


WARNED = {
    "pixels": (lambda: rows("x [px],y [px],err [nm] / 0,0,1", sigma="err"), "cannot be converted to px"),
    "pixels in names": (lambda: rows("x_px,y_px,err_nm / 0,0,1", sigma="err_nm"), "cannot be converted to px"),
    "an unknown unit": (lambda: rows("lat,lon,err [leagues] / 0,0,1", sigma="err"), "cannot be converted to km"),
    "seconds of time": (lambda: rows("ra,dec,e [s] / 0,0,1", sigma="e"), "cannot be converted to deg"),
    "no unit to convert to": (lambda: rows("x,y,err [m] / 0,0,1", sigma="err"), "they have no unit"),
    "nautical miles": (lambda: rows("lat,lon,err [NM] / 0,0,30 / 0.1,0,30", sigma="err"), "taken as nmi"),
    "capitals": (lambda: rows("X [MM],Y [CM] / 0,0"), "letter case"),
    "capitals in a name": (lambda: rows("X_UM,Y_UM,ERR_NM / 0,0,1", sigma="ERR_NM"), "letter case"),
    "units in a comment": (lambda: rows("# x in km, y in m / x,y / 0,0 / 3,4000"), "mention units"),
    "radians in a comment": (lambda: rows("# Units: rad / lat,lon / 0,0 / 1,1"), "mention units"),
    "an RA's error": (lambda: rows("ra,dec,e_ra [mas],e_dec [mas] / 0,60,1,1", sigma="e_ra,e_dec"), r"cos\(Dec\)"),
    "a layer's heights": (lambda: sj.read(layer(32633, (5e5, 5e6, 0), (5e5 + 3, 5e6 + 4, 12))), "height"),
    "GeoJSON's heights": (lambda: sj.read(geojson("EPSG:27700", [4e5, 3e5, 0], [4e5 + 3, 3e5 + 4, 12])), "height"),
    "a tower": (lambda: sj.read(geojson(None, [10, 50, 0], [10, 50.0001, 90])), "height"),
    "a column of heights": (lambda: rows("x,y,elevation / 0,0,0 / 3,4,12"), "--coords x,y"),
    "a drone": (lambda: rows("lat,lon,alt_ft / 50,10,0 / 50,10.001,300"), "height"),
    "heights in later rows": (lambda: rows("at / POINT (0 0) / POINT Z (3 4 12) / POINT Z (0 0 1)"), "height"),
    "a sky with depth": (lambda: sj.read(SkyCoord([0, 1] * u.deg, [0, 1] * u.deg, [1, 9] * u.pc)), "distances"),
    "a z of zeros": (lambda: rows("x,y,z,err / 0,0,0,1 / 0,0,0,1", sigma="err"), "same in every row"),
    "a constant z": (lambda: rows("x,y,z / 0,0,7 / 1,2,7", radius=1.0), "same in every row"),
    "positions on a plane": (
        lambda: rows("at / POINT Z (0 0 0) / POINT Z (3 4 0)", half_width=1.0),
        "same in every row",
    ),
    "Mercator": (lambda: sj.read(layer(3857, (0, 8399738), (1113.2, 8399738))), "factor of up to 2"),
    "equal areas": (lambda: sj.read(geojson("EPSG:6933", [0, 7e6], [9, 7e6])), "stretches"),
    "polar": (lambda: rows("at / SRID=3031;POINT (0 0) / SRID=3031;POINT (9 9)"), "stretches"),
    "zones": (lambda: rows("zone,easting,northing / 32,700000,5000000 / 33,230000,5000000"), "one plane"),
    "codes": (lambda: rows("x,y,EPSG / 700000,5000000,32632 / 230000,5000000,32633"), "one plane"),
    "hemispheres": (lambda: rows("lat,a,lon,b / 1,N,5,E / 1,S,5,E"), "hemisphere"),
    "minutes": (lambda: rows("lat_deg,lat_min,lon_deg,lon_min / 50,10,7,0 / 50,40,7,0"), "minutes"),
    "l and b": (lambda: rows("l,b / 359.5,0 / 0.5,0", coords="l,b"), "flat space"),
    "magnetic": (lambda: rows("MLON,MLAT / 359.5,0 / 0.5,0", coords="1,2"), "flat space"),
    "any angles": (lambda: rows("a [deg],c [deg] / 359.5,0 / 0.5,0", coords="a,c"), "flat space"),
    "a frame of angles": (lambda: sj.existential(pd.DataFrame({"az": [1, 359], "el": 0}), 1), "flat space"),
    "letter case": (lambda: rows("name,x / Ada,0 / ADA,0 / Bo,5", node="name"), "'Ada' and 'ADA'"),
    "a full stop": (lambda: rows("name,x / Ada,0 / Ada.,0 / Bo,5", node="name"), "'Ada' and 'Ada.'"),
    "markup": (lambda: rows("name,x / Ada,0 / <b>**Ada**</b>,0 / Bo,5", node="name"), "different labels"),
    "spaces in groups": (lambda: rows("g,x / run 1,0 / run1,0", group="g"), "different labels"),
    "vertices": (lambda: rows("source,target / 1,2 / 2.0,3 / 3,1"), "'2' and '2.0'"),
    "rounded labels": (lambda: rows("n,x / 1.15292E+18,0 / 1.15292E+18,1", node="n"), "last digits"),
    "labels as floats": (lambda: sj.read(pd.DataFrame({"n": [2.0**60] * 2, "x": [0, 1]}), node="n"), "last digits"),
    "a fill value": (lambda: rows("x,y,e / 0,0,1 / 3,4,9.96921e36", sigma="e"), "missing value"),
    "another fill value": (lambda: rows("lat,lon,e_km / 1,1,1 / 3,4,2 / 5,5,99999", sigma="e_km"), "missing value"),
}


@pytest.mark.parametrize(("read", "message"), WARNED.values(), ids=WARNED)
def test_warned(read, message):
    with pytest.warns(sj.GuessWarning, match=message):
        read()


def with_zeros_for_values(book):
    """As XlsxWriter saves a formula."""
    with zipfile.ZipFile(book) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    return io.BytesIO(file.getvalue())


FORMULAS = [["x", "y"], [0, 0], [3, 4], ["=A3*2", "=B3*2"]]
REFUSED = {
    "formulas": (lambda: sj.read(sheet(FORMULAS), missing="drop"), "never calculated"),
    "formulas saved as 0": (lambda: sj.read(with_zeros_for_values(sheet(FORMULAS))), "never calculated"),
    "a formula for a label": (lambda: sj.read(sheet([["n", "x"], ["a", 0], ["=A2", 1]]), node="n"), "never calculated"),
    "VOTable": (lambda: sj.read(saved(lambda file: MIXED.write(file, format="votable"))), "a VOTable"),
    "GPX": (lambda: rows('<?xml version="1.0"?> / <gpx version="1.1"> / <wpt lat="1" lon="2"/> / </gpx>'), "GPX"),
    "KML": (lambda: rows("<kml> / <coordinates>1,2,0</coordinates> / </kml>"), "KML"),
    "PDB": (
        lambda: rows("HEADER    PLANT / ATOM      1  N   THR A   1      17.047  14.099   3.625  1.00 13.79"),
        "PDB",
    ),
    "HDF5": (lambda: sj.read(io.BytesIO(b"\x89HDF\r\n\x1a\n")), "HDF5"),
    "two systems": (lambda: rows("at / SRID=32632;POINT (0 0) / SRID=32633;POINT (9 9)"), "different SRIDs"),
    "two units": (lambda: rows("x [m],y [m] / 0,0", sigma="1km", sigma_unit="m"), "only one unit"),
    "edges of a table": (lambda: rows("x,y / 0,0", listed_edges=True), "--listed-edges does not apply"),
}


@pytest.mark.parametrize(("read", "message"), REFUSED.values(), ids=REFUSED)
def test_refused(read, message):
    with pytest.raises(sj.InputError, match=message):
        read()


def test_without_the_libraries_units_and_stretch_are_still_told(monkeypatch):
    for name in ("astropy", "pyproj", "pyproj.database"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(units, "_looked_up", units._looked_up.__wrapped__)
    with pytest.warns(sj.GuessWarning, match="cannot be converted to Mpc"):
        rows("x [Mpc],y [Mpc],err [kpc] / 0,0,100", sigma="err")
    with pytest.warns(sj.GuessWarning, match="factor of up to 2"):
        sj.read(geojson("EPSG:3857", [0, 8399738], [1113.2, 8399738]))


def test_a_systems_unit_converts_errors():
    assert sj.read(layer(2263, (1e6, 2e5), (1e6 + 9, 2e5)), sigma="1200m").sigma == pytest.approx(3937)


def test_every_flag_that_takes_a_length_takes_a_unit(command, tmp_path):
    (file := tmp_path / "a.csv").write_text("x [km],p\n0,1\n0.2,0.5\n0.5,1\n")

    def ask(*words):
        status, out, err = command(words[0], file, *words[1:], "--json", "--seed", 1)
        assert status == 0, err
        return [{**json.loads(line), "seconds": 0} for line in out.splitlines()]

    for flags, bare, given in [
        ("estimate connected --within", "0.25,0.375", "250,375m"),
        ("influence connected --within", "0.375", "375 m"),
        ("estimate closest-pair --at-most", "0.25", "250m"),
        ("estimate closest-pair --at-least", "0.25", "25000cm"),
        ("estimate mst --rtol 0 --sigma 0.125 --atol", "0.125", "125m"),
        ("distribution closest-pair --samples 50 --cdf", "0.25", "250m"),
        *((f"estimate mst --rtol 0.2 --{name}", "0.125", "125m") for name in ("sigma", "radius", "half-width")),
    ]:
        assert ask(*flags.split(), bare) == ask(*flags.split(), given)
    for flags in ("connected --within 3bananas", "pairs --within 1 --at-most 2m", "pairs --within 1 --atol 2m"):
        assert command("estimate", file, *flags.split())[0] == 2


CHAIN = "source,target,length / a,b,1 / b,c,1"


def test_links_through_a_vertex_are_told():
    with pytest.warns(sj.GuessWarning, match="--listed-edges"):
        assert sj.estimate(rows(CHAIN, p=0.5), sj.Connected(2)).value == pytest.approx(0.875)
    with pytest.warns(sj.GuessWarning, match="--listed-edges"):  # The direct edge is longer than the range.
        sj.estimate(rows(f"{CHAIN} / a,c,5", p=0.5), sj.Pairs(3).at_least(1))
    assert sj.estimate(rows(CHAIN, p=0.5, metric="precomputed"), sj.Connected(2)).value == pytest.approx(0.875)
    assert sj.estimate(rows(CHAIN, p=0.5), sj.Connected(1.5)).value == pytest.approx(0.75)
    assert sj.estimate(rows(f"{CHAIN} / a,c,2", p=0.5), sj.Connected(2)).value == pytest.approx(0.875)


@pytest.mark.parametrize("method", ["exact", "plain"])
def test_only_listed_edges_link(method):
    assert_converges_to(estimate(rows(CHAIN, p=0.5, listed_edges=True), sj.Connected(2), method=method), 0.75)
    apart = rows(f"{CHAIN} / d,e,4", p=0.5, listed_edges=True)
    means = {
        sj.Pairs(9): 0.75,
        sj.Pairs(2): 0.5,
        sj.Components(9): 1.75,
        sj.Isolated(9): 1.125,
        sj.Connected(9): 9 / 32,
    }
    for question, mean in (means | {sj.LargestComponent(9): 52 / 32}).items():
        assert_converges_to(estimate(apart, question, method=method), mean)
    with pytest.raises(sj.InputError, match="needs all distances"):
        sj.estimate(apart, sj.MST())


def test_listed_edges_need_no_range(command, tmp_path):
    (file := tmp_path / "a.csv").write_text("source,target\na,b\nb,c\n")
    status, out, _ = command("estimate", file, "connected", "--p", 0.5, "--listed-edges", "--plot", tmp_path / "a.png")
    assert status == 0 and "Pr[Connected] = 0.75" in out


@pytest.mark.parametrize("sites", [[[500000.1, 5000000.2], [500900.3, 5000400.7]], [[1e9 + 1], [1e9 + 2]]])
def test_draw_tells_of_rounding_fixed_sites(sites):
    with pytest.warns(UserWarning, match="float32"):
        sj.draw(sj.existential(sites, 0.5), 4)
    with jax.enable_x64(True):
        assert (np.asarray(sj.draw(sj.existential(sites, 0.5), 4).positions) == sites).all()


def test_turned_axes_are_told_where_positions_are_handed_back():
    frame, first = pd.DataFrame({"lon": [10.0, 20], "lat": 50.0}), sj.Custom(lambda places, _: places[0, 0], 90)
    turned = sj.existential(frame, 1, "haversine")
    for call in (lambda: sj.estimate(turned, first), lambda: sj.draw(turned, 1)):
        with pytest.warns(sj.GuessWarning, match="latitude first"):
            call()
    assert sj.estimate(sj.existential(frame[["lat", "lon"]], 1, "haversine"), first).value == 50


def test_a_unit_stays_text_in_a_plot():
    figure = sj.plot(rows(r"x [$\oops$],y [$\oops$] / 0,0 / 3,4", p=0.5), sj.MST(), ax=Figure().subplots(1, 2))
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_xlabel() == r"x ($\oops$)"


def test_the_units_in_astropys_parquet(tmp_path):
    MIXED.write(tmp_path / "a.parquet")
    assert tree(sj.read(tmp_path / "a.parquet")) == pytest.approx(5)


@pytest.mark.parametrize(
    ("points", "kind", "length"),
    [
        (lambda: rows("x / 0 / 1.2 / 2.4 / 3.6 / 4.8 / 6 / 7.2 / 8.4"), sj.Connected, 1.2),
        (lambda: rows("x,y / 500000.1,4e6 / 500000.4,4e6"), sj.ClosestPair().at_most, 0.3),
        (lambda: rows("x / 0.1 / 0.3"), sj.Diameter().at_least, 0.2),
        (lambda: rows("ra,dec / 10.1,0 / 10.4,0"), sj.Pairs, 0.3),
        (lambda: rows("source,target,length / a,b,0.1 / b,c,0.2"), sj.Diameter().at_most, 0.3),
        (lambda: rows("x,y / 0,0 / 0.1,0 / 0.1,0.2"), sj.MST().at_most, 0.3),
        (lambda: sj.gaussian([0.1, 0.4, 90], [0, 0, 1]), sj.ClosestPair().at_most, 0.3),
    ],
)
def test_a_tie_that_is_lost_in_binary_is_told_with_a_threshold_that_wins(points, kind, length):
    with pytest.warns(sj.GuessWarning, match="only by float64 rounding") as told:
        assert sj.estimate(points(), kind(length), atol=0.01).value < 0.02
    remedy = float(str(told[0].message).split()[-1].rstrip("."))
    assert remedy == pytest.approx(length, rel=1e-8) and sj.estimate(points(), kind(remedy)).value > 0.98


def test_a_tie_that_is_won_or_a_clear_loss_is_not_told():
    assert [sj.estimate(rows("x / 0 / 0.5 / 1"), sj.Connected(r)).value for r in (0.5, 0.4999999)] == [1, 0]
