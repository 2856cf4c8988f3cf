"""Backslash escapes in tables, as Spark, Hive, MySQL and PostgreSQL write them."""

import re
from collections.abc import Iterator
from typing import Literal

from .text import MAX_LINE_CHARS

Escape = Literal["none", "punctuation", "all"]

# While a row is cut into cells, an escaped character hides as a lone surrogate, which decoded text never holds.
_HIDDEN = 0xDC00
_SHOWN = {_HIDDEN + code: code for code in range(256)}
_LETTERS = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f", "0": "\0", "Z": "\x1a"}
_ESCAPED = re.compile(r"\\(\r\n|.)", re.DOTALL)


def hide_escapes(lines: Iterator[tuple[int, str]], separator: str, escape: Escape) -> Iterator[tuple[int, str]]:
    """Numbered lines in which no escaped character ends a cell or a row. An unknown escape keeps its backslash."""
    meanings = {text: text for text in ("\\", '"', "'", separator, "\n", "\r", "\r\n")}
    meanings |= _LETTERS if escape == "all" else {}
    hidden = {text: "".join(chr(_HIDDEN + ord(char)) for char in meaning) for text, meaning in meanings.items()}
    first, pieces, length = 0, [], 0
    for line, text in lines:
        if "\\" in text:
            text = _ESCAPED.sub(lambda match: hidden.get(match[1], match[0]), text)
        first, length = first or line, length + len(text)
        pieces.append(text)
        if text[-1] in "\r\n" or length >= MAX_LINE_CHARS:
            yield first, "".join(pieces)
            first, pieces, length = 0, [], 0
    if pieces:
        yield first, "".join(pieces)


def show_escapes(cells: list[str]) -> list[str]:
    return [cell if cell.isascii() else type(cell)(cell.translate(_SHOWN)) for cell in cells]
