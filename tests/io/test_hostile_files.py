"""Any bytes give points or our own error, and files past a limit are refused before they fill memory."""

import contextlib
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochjax as sj
from stochjax.io.source import MAX_FILE_BYTES
from stochjax.points.limits import MAX_MATRIX_SIDE, MAX_SITES
from tests.io.test_reading import GEOJSON, MATRIX, TABLES, as_npy, read, tsplib
from tests.support import peak_megabytes

SAMPLES = [
    *TABLES.values(),
    (GEOJSON, {}),
    (tsplib("GEO", "1 0 0\n2 2.5 0\n3 0 30.1\nEOF"), {}),
    (tsplib("EXPLICIT", "1 2 3", "UPPER_ROW"), {}),
    (",a,b\na,0,1\nb,1,0\n", {"metric": "precomputed"}),
    ("from,to,length\na,b,1\nb,c,2\n", {}),
    ("g x y\n1 2 3\n1 4 5\n", {"group": "g", "missing": "drop"}),
    (as_npy(MATRIX), {}),
    (gzip.compress(b"x\n1\n", mtime=0), {}),
]
TOKENS = [b"", b"\n", b",", b";", b" ", b'"', b"-", b"0", b"1e999", b"9" * 30, b"nan", b"#", b"%", b"\\ud800", b"null"]
TOKENS += [b"[", b"]", b"{", b"}", b":", b"\xff", b"\xff\xfe", b"\0", b"[]", b"{}", b"true", b"\r", b"\t", b"."]
edits = st.lists(st.tuples(st.integers(0, 600), st.integers(0, 12), st.sampled_from(TOKENS)), min_size=1, max_size=4)


def gives_points_or_our_error(contents, options):
    with contextlib.suppress(sj.InputError):
        found = read(contents, **options)
        for points in found.values() if isinstance(found, dict) else [found]:
            assert np.isfinite(points.space.sites).all() and ((points.chance > 0) & (points.chance <= 1)).all()


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
@settings(max_examples=200)
@given(edits)
def test_damaged_files(sample, edits):
    contents, options = SAMPLES[sample]
    contents = bytearray(contents.encode() if isinstance(contents, str) else contents)
    for place, length, token in edits:
        start = place % (len(contents) + 1)
        contents[start : start + length] = token
    gives_points_or_our_error(bytes(contents), options)


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(TOKENS)).map(b"".join), st.sampled_from(SAMPLES))
def test_any_bytes(contents, sample):
    gives_points_or_our_error(contents, sample[1])


def huge_npy():
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    return stream.getvalue()


SIDE = MAX_MATRIX_SIDE + 2
PAST_A_LIMIT = {
    "gzip": (lambda: gzip.compress(b"1" * (1 << 24)) * 33, "512 MiB"),
    "nesting": (lambda: b"[" * 10**6, "64 levels"),
    "rows": (lambda: gzip.compress(b"1\n" * (MAX_SITES + 200)), "5,000,000 sites"),
    "spaced rows": (lambda: gzip.compress(b"1\n\n" * (MAX_SITES + 200)), "5,000,000 sites"),
    "features": (lambda: gzip.compress(b'{"a": [' + b"[1,2]," * (MAX_SITES + 9)), "5,000,000 sites"),
    "line": (lambda: b"1," * 10**6, "1,048,576 characters"),
    "npy": (huge_npy, "limit is 12,000"),
    "tsplib": (lambda: tsplib("EUC_2D", "", size=10**6).encode(), "limit is 12,000"),
    "graph": (lambda: ("from,to\n" + "".join(f"0,{i}\n" for i in range(SIDE))).encode(), "limit is 12,000"),
    "matrix": (lambda: b"0," * SIDE + b"0\n", "limit is 12,000"),
}


def test_limits_are_refused_within_little_memory_and_time(tmp_path):
    arguments = [tmp_path / "size", "512 MiB"]
    with open(arguments[0], "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, (make, message) in PAST_A_LIMIT.items():
        (tmp_path / name).write_bytes(make())
        arguments += [tmp_path / name, message]
    code = """if True:
        import resource, sys, stochjax as sj
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        for path, message in zip(sys.argv[1::2], sys.argv[2::2]):
            try:
                sj.read(path, metric="precomputed" if path.endswith("matrix") else None)
                sys.exit(f"{path} was read")
            except sj.InputError as error:
                assert message in str(error), error
    """
    assert peak_megabytes(code, *arguments) < 450


def test_arrays_past_a_limit_are_refused_before_they_are_copied():
    with pytest.raises(sj.InputError, match="5,000,000 sites"):
        sj.existential(np.broadcast_to(0.0, (10**10, 2)), 1)
    with pytest.raises(sj.InputError, match="limit is 12,000"):
        sj.existential(np.broadcast_to(0.0, (10**6, 10**6)), 1, "precomputed")
