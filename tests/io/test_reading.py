"""Each format, and files as people save them."""

import gzip
import io
import json
import re

import numpy as np
import pytest

import stochjax as sj


def read(contents, **options):
    return sj.read(io.BytesIO(contents.encode() if isinstance(contents, str) else contents), **options)


def same(a, b):
    return a.fingerprint == b.fingerprint


SITES = [[1.5, -2.25], [1200.5, 4], [7, 8.125]]
TABLES = {
    "existential": ("id,x,y,p\nZoë,1.5,-2.25,0.85\n007,1200.5,4,1\n7,7,8.125,0.5\n", {}),
    "locational": ("id,x,y,p\n007,1.5,-2.25,0.85\n007,1200.5,4,0.15\n7,7,8.125,1\n", {"node": "id"}),
    "Gaussian": ("id,x,y,err\nZoë,1.5,-2.25,0.25\nb,1200.5,4,0\nc,7,8.125,2.5\n", {"sigma": "err"}),
}
WANTED = {
    "existential": sj.existential(SITES, [0.85, 1, 0.5]),
    "locational": sj.locational(SITES, [[0.85, 0.15, 0], [0, 0, 1]]),
    "Gaussian": sj.gaussian(SITES, [0.25, 0, 2.5]),
}
ENCODINGS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": lambda text: text.encode("cp1252"),
    "cp437": lambda text: text.encode("cp437"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "CR LF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.strip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
}
LAYOUTS = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned": lambda text: text.replace(",", "    "),
    "title": lambda text: "Survey of 2024, north field\n\n" + text,
    "padded title": lambda text: "Survey,,,\n,,,\n" + text + ",,,\n",
    "comments": lambda text: "# made up\n" + text + "# the end\n",
    "upper case": str.upper,
    "spaces": lambda text: text.replace(",", " , ").replace("\n", " \n"),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "quoted header": lambda text: '"' + text.replace("\n", '"\n', 1),
    "percent": lambda text: text.replace("0.85", "85%"),
    "thousands": lambda text: text.replace("1200.5", '"1,200.5"'),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", [*ENCODINGS, *LAYOUTS])
@pytest.mark.parametrize("model", TABLES)
def test_saved_tables(model, form):
    text, options = TABLES[model]
    assert same(read((ENCODINGS | LAYOUTS)[form](text), **options), WANTED[model])


def feature(lon, lat, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Point", "coordinates": [lon, lat, 600]}}


FEATURES = [feature(170, 60, p=0.5, name="Zoë"), feature(-175.5, -3, p="85%", name="b")]
GEOJSON = json.dumps({"type": "FeatureCollection", "features": FEATURES}, indent=1, ensure_ascii=False)


@pytest.mark.parametrize("form", ENCODINGS)
def test_geojson_has_longitude_first_and_no_depth(form):
    assert same(read(ENCODINGS[form](GEOJSON)), sj.existential([[60, 170], [-3, -175.5]], [0.5, 0.85], "haversine"))


def test_columns_by_number_and_what_the_description_says():
    points = read("1 21.5 23\n2 24.5 20\n", coords="2,3", p=0.8)
    assert same(points, sj.existential([[21.5, 23], [24.5, 20]], 0.8))
    assert "no header" in points.description and "column 2, column 3" in points.description
    assert same(read("lon,lat\n170,60\n"), sj.existential([[60, 170]], 1, "haversine"))


def test_a_sigma_column_is_not_picked_up_unasked():
    points = read("x [nm],y [nm],sigma [nm]\n0,0,100\n1,1,100\n")
    assert not points.is_continuous


def test_groups():
    groups = read("g,x\nb,0\na,0\nb,2\na,5\n", group="g")
    assert {name: sj.estimate(points, sj.MST()).value for name, points in groups.items()} == {"b": 2, "a": 5}


def test_dropped_rows_are_counted():
    points = read("x,y\n0,0\n1,\nn/a,2\n3,3\n", missing="drop")
    assert points.nodes == 2 and "dropped 2 rows" in points.description


MATRIX = np.array([[0, 1.5, 4], [1.5, 0, 3], [4, 3, 0]])


def as_npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    "contents",
    [
        "0,1.5,4\n1.5,0,3\n4,3,0\n",
        "0,1.5,4,\n1.5,0,3,\n4,3,0,\n",
        "a;b;c\n0;1,5;4\n1,5;0;3\n4;3;0\n",
        ",a,b,c,\na,0,1.5,4,\nb,1.5,0,3,\nc,4,3,0,\n",
        ",0,1,2\n0,0,1.5,4\n1,1.5,0,3\n2,4,3,0\n",
        "a 0 1.5 4\nb 1.5 0 3\nc 4 3 0\n",
        as_npy(MATRIX),
        as_npy(np.asfortranarray(MATRIX.astype(">f4"))),
    ],
)
def test_matrices(contents):
    assert same(read(contents, metric="precomputed", p=0.5), sj.existential(MATRIX, 0.5, "precomputed"))


def test_a_graph_with_probabilities_from_a_second_table():
    edges = "from,to,length\na,b,1\nb,c,0\nc,d,2\na,d,9\n"
    points = read(edges, p_table=io.StringIO("vertex,p\nd,0.5\na,1\n"))
    assert sj.estimate(points, sj.MST()).value == 1.5 and "2 of the 4 sites are not listed" in points.description
    trucks = read(edges, p_table=io.StringIO("truck,site,p\nT,a,1\nU,b,0.5\nU,d,0.5\n"), node="truck")
    assert sj.estimate(trucks, sj.MST()).value == 2


def tsplib(kind, body, layout="", size=3):
    section = "EDGE_WEIGHT_SECTION" if layout else "NODE_COORD_SECTION"
    return f"NAME: t\nDIMENSION : {size}\nEDGE_WEIGHT_TYPE: {kind}\nEDGE_WEIGHT_FORMAT: {layout}\n{section}\n{body}\n"


@pytest.mark.parametrize(
    ("kind", "wanted"), [("EUC_2D", [3, 30]), ("CEIL_2D", [3, 31]), ("ATT", [1, 10]), ("GEO", [316, 3359])]
)
def test_tsplib_rounds_as_tsplib_does(kind, wanted):
    assert read(tsplib(kind, "1 0 0\n2 2.5 0\n3 0 30.1\nEOF")).space.matrix[0, 1:].tolist() == wanted


@pytest.mark.parametrize(
    ("layouts", "body"),
    [
        ("FULL_MATRIX", "0 1 2 3 1 0 4 5 2 4 0 6 3 5 6 0"),
        ("UPPER_ROW LOWER_COL", "1 2 3\n4 5 6"),
        ("LOWER_ROW UPPER_COL", "1 2 4 3 5 6"),
        ("UPPER_DIAG_ROW LOWER_DIAG_COL", "0 1 2 3 0 4 5 0 6 0"),
        ("LOWER_DIAG_ROW UPPER_DIAG_COL", "0 1 0 2 4 0 3 5 6 0"),
    ],
)
def test_tsplib_layouts(layouts, body):
    for layout in layouts.split():
        matrix = read(tsplib("EXPLICIT", body, layout, 4)).space.matrix
        assert matrix[np.triu_indices(4, 1)].tolist() == [1, 2, 3, 4, 5, 6]


REFUSALS = {
    "It is empty": ("", {}),
    "no rows of data": ("x,y\n", {}),
    "In line 3, 'y' is blank": ("x,y\n0,0\n1,\n", {}),
    "In line 4, 'x' is 'NaN'": ("x,y\n0,0\n\nNaN,1\n", {}),
    "In line 2, 'p' is 85": ("x,p\n0,85\n", {}),
    "Line 3 has 3 comma-separated cells": ("x,y\n0,0\n1,2,3\n4,4\n5,5\n6,6\n", {}),
    "Use --decimal": ("x\ty\n1,234\t5\n", {}),
    "Name them with --coords": ("a,b,c\n1,2,3\n", {}),
    "could both be": ("x,x,y\n1,2,3\n", {}),
    "node 'a' sum to 0.4": ("id,x,p\na,0,0.2\na,1,0.2\n", {"node": "id"}),
    "In line 2, 'id' is not valid UTF-8": ("id,x\nZoë?,0\nZoë,1\n".encode().replace(b"?", b"\xff"), {"node": "id"}),
    "no path joins 'a' and 'c'": ("from,to\na,b\nc,d\n", {}),
    "a length cannot be negative": ("from,to,length\na,b,-1\n", {}),
    "3 rows and 2 columns of numbers": (",a,b\na,0,1\nb,1,0\nTotal,1,1\n", {"metric": "precomputed"}),
    "Row 1, column 2 of the matrix": ("0,1\n2,0\n", {"metric": "precomputed"}),
    "only points can be read": ('{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}', {}),
    "not valid JSON": ("// note\n" + GEOJSON, {}),
    "calls for 9": (tsplib("EUC_2D", "1 0 0"), {}),
    "damaged gzip": (gzip.compress(b"x\n1\n")[:-6], {}),
    "must hold rows of real numbers": (as_npy(np.array([{}], object)), {}),
    "Save the sheet as CSV": (b"\xd0\xcf\x11\xe0", {}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    contents, options = REFUSALS[message]
    with pytest.raises(sj.InputError, match=re.escape(message)):
        read(contents, **options)


PUBLIC_FILES = {
    "mote_locs.txt": ({"coords": "2,3"}, 54),
    "Members.csv": ({"coords": "Dec,RA", "metric": "angular", "p": "ps"}, 1961),
    "world_fires_1_day.csv": ({"p": "confidence", "percent": True}, 27_381),
    "buffalo.csv.gz": ({"node": "individual-local-identifier"}, 6),
    "significant_month.csv": ({"sigma": "horizontalError"}, 12),
    "4.5_week.geojson": ({}, 103),
    "colicoords_storm_table.csv": ({"sigma": "uncertainty_xy [nm]"}, 48),
    "locan_Thunderstorm_dstorm_data.csv": ({"sigma": "uncertainty [nm]"}, 19),
    "SiouxFalls_net.csv": ({"edges": "A,B,a0"}, 24),
    "tsplib/gr17.tsp": ({}, 17),
    "tsplib/bays29.tsp": ({}, 29),
    "tsplib/a280.tsp": ({}, 280),
    "tsplib/pr1002.tsp": ({}, 1002),
}


@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_public_files(name, data):
    options, nodes = PUBLIC_FILES[name]
    points = sj.read(data / name, **options)
    assert points.nodes + points.never_present == nodes
