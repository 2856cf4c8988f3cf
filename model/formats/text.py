"""The one place that turns a user's file into text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO, cast

from ..errors import InvalidInput

MAX_LINE_CHARS = 2**24

_COMPRESSIONS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_MARKED_ENCODINGS = {
    rb"\xef\xbb\xbf": "utf-8-sig",
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\x00]\x00){2}": "utf-16-le",  # Without a byte-order mark, UTF-16 still shows in its zero bytes.
    rb"(\x00[^\x00]){2}": "utf-16-be",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    rb"ORC[\x00-\x1f]|Obj\x01|SEQ\x06": "an ORC, Avro or sequence file; write it as Parquet or CSV",
    rb"(?s).{257}ustar": "a tar archive; unpack it",
}


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """Open a file, unpacking it if its first bytes say that it is compressed."""
    try:
        with open(path, "rb") as file:
            start = file.peek(16)
            unpack = next((unpack for mark, unpack in _COMPRESSIONS.items() if re.match(mark, start)), None)
            yield cast(BinaryIO, unpack(file)) if unpack else file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error}); copy it again"
        raise InvalidInput(f"{path}: {cause}") from None


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextIO]:
    """Open a file in the encoding that it marks, or else in `encoding` or UTF-8. Line endings are left as they are."""
    with open_bytes(path) as file:
        start = cast(io.BufferedReader, file).peek(512)
        for mark, what in _NOT_TEXT.items():
            if re.match(mark, start):
                raise InvalidInput(f"{path} is {what}")
        marked = next((name for mark, name in _MARKED_ENCODINGS.items() if re.match(mark, start)), None)
        encoding = marked or encoding or "utf-8"
        try:
            text = io.TextIOWrapper(file, encoding, newline="")
        except LookupError:
            raise InvalidInput(f"unknown encoding {encoding!r}; use a name such as cp1252 or shift_jis") from None
        try:
            yield text
        except UnicodeError:
            raise InvalidInput(_undecodable(path, encoding)) from None


def numbered_lines(file: TextIO, path: Path) -> Iterator[tuple[int, str]]:
    for line, text in enumerate(iter(partial(file.readline, MAX_LINE_CHARS), ""), 1):
        if len(text) == MAX_LINE_CHARS:
            raise InvalidInput(
                f"{path} line {line}: the line is longer than the limit of {MAX_LINE_CHARS:,} characters"
            )
        yield line, text


class Scan(NamedTuple):
    lines: int  # About how many.
    has_backslash: bool


def scan_bytes(path: Path) -> Scan:
    """What can be found in a file without decoding it."""
    lines, has_backslash = 1, False
    with open_bytes(path) as file:
        for block in iter(partial(file.read, 2**20), b""):
            lines += block.count(b"\n") or block.count(b"\r")
            has_backslash |= b"\\" in block
    return Scan(lines, has_backslash)


def count_lines(path: Path) -> int:
    return scan_bytes(path).lines


def _undecodable(path: Path, encoding: str) -> str:
    """Code pages cannot be told apart by their bytes, so the user is shown the place and asked."""
    name = codecs.lookup(encoding).name.removesuffix("-sig").upper()
    cure = "save the file as UTF-8, or give `import` its code page, as in --encoding cp1252"
    if path.is_file():
        with open_bytes(path) as file, io.TextIOWrapper(file, encoding, errors="replace") as lines:
            for line, text in enumerate(lines, 1):
                if (at := text.find("\ufffd")) >= 0:
                    return f"{path} line {line}: {text[max(at - 20, 0) : at + 20].strip()!r} is not {name}; {cure}"
    return f"{path} is not {name}; {cure}"
