"""Delimited text with a header."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

from .errors import InvalidInput
from .text import open_text


def read_columns(path: Path, names: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells under the columns `names`."""
    with open_text(path) as file:
        rows = csv.reader(file)
        header = next(rows, [])
        if missing := [name for name in names if name not in header]:
            raise InvalidInput(f"{path}: the header lacks {', '.join(missing)}")
        positions = [header.index(name) for name in names]
        for row in filter(None, rows):
            if len(row) != len(header):
                raise InvalidInput(f"{path} line {rows.line_num}: {len(row)} cells under {len(header)} columns")
            yield rows.line_num, [row[position] for position in positions]
