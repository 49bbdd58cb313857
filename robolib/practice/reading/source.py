"""From a path to sheets of cells. The content decides the format, since extensions often lie."""

import gzip
import io
import os
import re
import reprlib
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, TypeAlias

from robolib.practice.reading import text, workbooks
from robolib.practice.reading.cells import MAX_BYTES, Sheet, listing, quote, within_limit

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]

_DATA = {".csv", ".tsv", ".txt", ".dat", ".tab", ".prn", ".xls", ".xlsx", ".xlsm"}
_PAPERWORK = re.compile(r"read_?me|licen[cs]e|notes?\b|metadata|disclaimer", re.IGNORECASE)
_MARKUP = re.compile(r"\s*<([?!]|(html|table|head|body|meta|div|style|(ss:)?workbook)\b)", re.I)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)
_FORMATS = "save the table as CSV, TSV, xlsx or xls"


def load(path: Source, notes: list[str]) -> list[Sheet]:
    """Every sheet of the file, out of its archive if it came in one."""
    data = _bytes(path)
    try:
        data = _unpack(data, notes)
        is_xlsx = _is_xlsx(data)
    except _DAMAGE as error:
        raise ValueError(f"the archive is damaged or needs a password: {error}") from error
    if is_xlsx:
        return workbooks.xlsx(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.xls(data)
    if data.startswith((b"%PDF", b"PK\x03\x04", b"\x1f\x8b")):
        raise ValueError(f"the file is a PDF or an archive within an archive; {_FORMATS}")
    content = text.decode(data)
    if not content.strip():
        raise ValueError("the file is empty")
    if content.count("\0") > 3 and len(re.findall("[\x01-\x08]", content[:2000])) > 3:
        raise ValueError(f"the file is neither text nor an Excel workbook; {_FORMATS}")
    content = content.replace("\0", "")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', content):
        raise ValueError(f"the file is JSON; {_FORMATS}")
    if _MARKUP.match(content):
        return workbooks.markup(content)
    return [text.split(content)]


def _bytes(path: Source) -> bytes:
    if isinstance(path, str | os.PathLike):
        with open(os.path.expanduser(path), "rb") as stream:
            return _bounded(stream)
    if not hasattr(path, "read"):
        raise TypeError(f"path must be a file's name or an open file, but is {reprlib.repr(path)}")
    return _bounded(path)


def _bounded(stream: IO[bytes] | IO[str] | gzip.GzipFile) -> bytes:
    data = stream.read(MAX_BYTES + 1)
    _within_size(len(data))
    return data.encode() if isinstance(data, str) else data


def _within_size(size: int) -> None:
    within_limit(size, MAX_BYTES, f"bytes ({MAX_BYTES // 10**6} MB) once unpacked")


def _check(archive: zipfile.ZipFile) -> None:
    """Refuse by the declared sizes, then test a megabyte at a time that they are true."""
    members = archive.infolist()
    _within_size(sum(member.file_size for member in members))
    within_limit(len(members), 10_000, "files")
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("the zip uses an unusual compression; unpack it and pass the file inside")
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(f"{quote(damaged)} fails its checksum")


def _is_xlsx(data: bytes) -> bool:
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check(archive)
        names = archive.namelist()
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise ValueError(f"the file is an OpenDocument or binary (xlsb) workbook; {_FORMATS}")
    return "[Content_Types].xml" in names


def _unpack(data: bytes, notes: list[str]) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")) or _is_xlsx(data):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not re.search(r"(^|/)(\.[^./]|__MACOSX|~\$)", name)
        ]
        files = [name for name in files if PurePosixPath(name).suffix.lower() in _DATA] or files
        files = [name for name in files if not _PAPERWORK.match(PurePosixPath(name).name)] or files
        if len(files) != 1:
            raise ValueError(
                f"a zip must hold one data file, but holds {listing(files) or 'none'}; "
                "unpack it and pass the one that you want"
            )
        notes.append(f"Read {quote(files[0])} from the archive.")
        with archive.open(files[0]) as stream:
            return _bounded(stream)
