"""An edge table read by Arrow, a block of rows at a time. Python sees each distinct value of a block once.

A block is exactly what the same rows give when they are read one by one. Where that is in doubt, it is `Irregular`.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from msgpack import Packer
from pyarrow import csv

from ....errors import InvalidInput
from ....items import MAX_ITEM_BYTES, pack_body
from ....packing import Column, Numbers, by_value, joined, kernels, lengths
from ...tables import COMMENT_MARKS, Table
from ...text import MAX_LINE_CHARS, numbered_lines, open_text
from ..source import Block, Irregular
from .columns import Columns

MAX_WIDTH = 256  # A block of a wider table has too few rows to gain by.
_BLOCK_CHARS = 2**22
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # All that `str.strip` takes off.
_SHORT_MAP = 0x80  # msgpack's header for up to 15 entries, with their number in its low bits.
_BARE_MAP = len(pack_body("", {}))

Values = tuple[Sequence[Any], Numbers]  # A column's distinct values, with None for no value, and which each row has.


def suits(columns: Columns) -> bool:
    return columns.of_edges and "direction" not in columns.roles and len(columns.header) <= MAX_WIDTH


def block_of(
    columns: Columns, texts: Mapping[str, Column], values: Callable[[int], Values], default_label: str
) -> Block:
    """`texts` are by role, and `values` gives a property's by its position."""

    def end(role: str) -> Column:
        if not lengths(texts[role]).all():
            raise Irregular
        prefix = columns.id_prefixes.get(role)
        return joined(prefix.encode(), texts[role]).cast(pa.string()) if prefix else texts[role]

    def field(name: str, values: Sequence[Any], which: Numbers) -> Column:
        fields = [b"" if value is None else pack_body("", {name: value})[_BARE_MAP:] for value in values]
        return pa.array(fields, pa.binary()).take(which)

    count = len(texts["source"])
    with irregular_if_refused():
        fields = [field(name, *values(position)) for position, name in columns.properties.items()]
        if "label" in texts:
            labels = by_value(texts["label"], lambda label: pack_body(label or default_label, {})[:-1])
        else:
            labels = pack_body(default_label, {})[:-1]
        sizes = sum((lengths(each) > 0 for each in fields), np.zeros(count, np.int32))
        headers = sizes | _SHORT_MAP if len(fields) < 16 else by_value(pa.array(sizes), Packer().pack_map_header)
        bodies = joined(labels, headers, *fields)
    if lengths(bodies).max() > MAX_ITEM_BYTES:
        raise Irregular
    ids = kernels.if_else(kernels.equal(texts["id"], ""), None, texts["id"]) if "id" in texts else None
    return Block(pa.nulls(count, pa.string()) if ids is None else ids, end("source"), end("target"), bodies)


@contextmanager
def irregular_if_refused() -> Iterator[None]:
    try:
        yield
    except (InvalidInput, pa.ArrowException):
        raise Irregular from None


def cell_blocks(table: Table, oddities: Counter[str]) -> Iterator[list[Column]]:
    """As `Table.rows`, for rows that are one line each and have no separator or quote inside a cell."""
    if table.title_lines:
        oddities["title lines skipped above the header"] = table.title_lines
    with open_text(table.path, table.encoding) as file:
        for _ in islice(numbered_lines(file, table.path), table.lines_above):
            pass
        while text := file.read(_BLOCK_CHARS):
            if len(text := text + file.readline(MAX_LINE_CHARS)) >= MAX_LINE_CHARS:
                raise Irregular
            if text.strip("\r\n"):
                yield _cells(table, text)


def _cells(table: Table, text: str) -> list[Column]:
    separator, names = table.separator, list(map(str, range(len(table.header))))
    if any(mark in text for mark in "\ufeff\x1a\0" + "\\" * (table.escape != "none")):
        raise Irregular
    try:
        content = text.encode()
        columns = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            csv.ParseOptions(delimiter=separator, quote_char=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except (pa.ArrowException, ValueError):
        raise Irregular from None
    cells = [column.combine_chunks() for column in columns]
    spaces = "".join(space for space in _SPACES if space not in f"{separator}\r\n" and space in text)
    if separator == " " and (spaces or not all(lengths(column).all() for column in cells)):
        raise Irregular
    if any(mark in text for mark in COMMENT_MARKS) and any(_starts(cells[0], spaces, mark) for mark in COMMENT_MARKS):
        raise Irregular
    if '"' in text:
        cells = [_unquoted(column, spaces) for column in cells]
    elif spaces:
        cells = [kernels.utf8_trim(column, spaces) for column in cells]
    if not lengths(cells[0]).all() or (not table.header_is_assumed and has_any(cells[0], table.header)):
        raise Irregular
    return cells


def has_any(column: Column, texts: Collection[str]) -> bool:
    return bool(kernels.is_in(column, pa.array(texts, pa.string())).true_count)


def _starts(column: Column, spaces: str, mark: str) -> bool:
    return bool(kernels.starts_with(kernels.utf8_ltrim(column, spaces), mark).true_count)


def _unquoted(column: Column, spaces: str) -> Column:
    """Quotes must be a cell's first and last characters, and no cell may have spaces at either end."""
    bare = kernels.utf8_trim(column, f'"{spaces}')
    is_quoted = kernels.and_(kernels.starts_with(column, '"'), kernels.ends_with(column, '"'))
    quotes = 2 * is_quoted.to_numpy(zero_copy_only=False)
    if (lengths(column) - lengths(bare) != quotes).any() or kernels.match_substring(bare, '"').true_count:
        raise Irregular
    return bare
