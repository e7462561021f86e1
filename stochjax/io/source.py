"""The bytes of a file, within the size limit, and their text."""

import codecs
import gzip
import io
import os
import re
import shutil
import sys
import tempfile
import zlib
from contextlib import ExitStack
from typing import IO, Any

from stochjax.errors import InputError

MAX_FILE_BYTES = 512 << 20
_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FILES = {
    b"PK\x03\x04": "is a zip archive. Unpack it, or save the sheet as CSV.",
    b"\xd0\xcf\x11\xe0": "is a workbook in an old format. Save the sheet as CSV.",
    **dict.fromkeys(
        (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), "is packed, and not by gzip. Unpack it."
    ),
    **{
        start: f"is {kind}, which stochjax does not read. Save its table as CSV."
        for start, kind in {
            b"\x89HDF": "HDF5 or NetCDF",
            b"CDF\x01": "NetCDF",
            b"CDF\x02": "NetCDF",
            b"ARROW1": "Arrow or Feather",
            b"MATLAB 5": "a MATLAB file",
            b"LASF": "a LAS point cloud",
            b"%PDF": "a PDF",
        }.items()
    },
}
_MARKUP = {"votable": "a VOTable", "gpx": "GPX", "kml": "KML", "html": "HTML"}
_RECORDS = {  # Their columns can be read by number, if all lines are alike.
    "a PDB or mmCIF structure": r"^(?:ATOM  |HETATM) *\d+ +\w|^_atom_site\.",
    "an NMEA log": r"^\$G[PN][A-Z]{3},",
    "a PLY mesh": r"\Aply\nformat ",
    "an IPAC table": r"^\| *(?:double|real|float|int|char) *\|(?: *(?:double|real|float|int|long|char) *\|)+$",
}


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    if not hasattr(source, "read"):
        raise InputError(
            f"path is of type {type(source).__name__}, but it must be a path, '-', an open file or a frame."
        )
    return str(getattr(source, "name", "the file"))


def _measure(stream: Any, copy: IO[bytes] | None = None) -> None:
    """Read to the end without keeping anything in memory, and stop at the limit."""
    size = 0
    while chunk := stream.read(_CHUNK):
        if (size := size + len(chunk)) > MAX_FILE_BYTES:
            raise InputError(f"It holds more than {MAX_FILE_BYTES >> 20} MiB, which is the limit, also after gzip.")
        if copy:
            copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)


def load(source: Any) -> bytes:
    """Return the contents of a path, an open file or "-", unpacked if they are gzip."""
    if source == "-" and sys.stdin is None:
        raise InputError("It is closed.")
    try:
        with ExitStack() as stack:
            stream: Any = sys.stdin.buffer if source == "-" else source
            if not hasattr(stream, "read"):
                stream = stack.enter_context(open(os.path.expanduser(source), "rb"))
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(32 * _CHUNK))  # A pipe can be read only once.
            _measure(stream, spool)
            spool.seek(0)
            packed = spool.read(2) == b"\x1f\x8b"
            spool.seek(0)
            if not packed:
                return spool.read()
            unpacked, data = stack.enter_context(gzip.GzipFile(fileobj=spool, mode="rb")), io.BytesIO()
            _measure(unpacked)
            unpacked.seek(0)
            shutil.copyfileobj(unpacked, data)
            return data.getvalue()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"It is a damaged gzip file: {error}.") from None
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}.") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def _decode_leniently(data: bytes) -> tuple[str, list[str]]:
    text = data.decode("utf-8", "surrogateescape")
    stray = len(text) - len(text.encode(errors="ignore").decode())
    if len(data) - len(text) >= stray:  # UTF-8 with a few damaged cells. `Cells` refuses those if they are used.
        return text, []
    # Numbers are the same in every legacy code page, and this keeps different labels different.
    text = data.decode("cp1252", "surrogateescape").translate({0xDC00 + byte: byte for byte in range(128, 256)})
    return text, ["not UTF-8, so text is read as Windows-1252 (--encoding)"]


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return text whose lines end in a line feed, and remarks on how it was decoded."""
    for start, problem in _OTHER_FILES.items():
        if data.startswith(start):
            raise InputError(f"It {problem}")
    encoding, remarks = encoding or _marked_encoding(data), list[str]()
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"encoding is {encoding!r}, but there is no such text encoding.") from None
    except ValueError as error:
        if encoding:
            raise InputError(f"It is not valid {encoding}: {error}. Name its encoding with --encoding.") from None
        text, remarks = _decode_leniently(data)
    text = text if "\r\r\r" in text else text.replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # Loggers and old editors pad a file with these.
    if "\0" in text:
        raise InputError("It is not a text file, or its encoding is unusual (--encoding).")
    if not text or text.isspace():
        raise InputError("It is empty.")
    return text, remarks


def refuse_other_text(text: str, has_columns: bool) -> None:
    """Name a format that is text, but no table."""
    head = text[:200_000]
    if root := re.match(r"\s*+(?:<[?!][^>]*+>\s*+)*+<(?:\w+:)?(\w+)[\s>]", head):
        kinds = [_MARKUP.get(root[1].lower(), "XML")] * (f"{root[1]}>" in text[-1000:] or "<?xml" in head)
    else:
        kinds = [kind for kind, pattern in _RECORDS.items() if not has_columns and re.search(pattern, head, re.M)]
    if kinds:
        raise InputError(f"It is {kinds[0]}, which stochjax does not read. Save its points as CSV, or pass a frame.")
