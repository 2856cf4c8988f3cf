"""GML's keys, values and brackets, streamed. networkx's reader holds the whole document, and names no line."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....errors import InvalidInput
from ....items import MAX_ITEM_BYTES, MAX_NESTING
from ...text import MAX_LINE_CHARS, numbered_lines, open_text

Token = tuple[int, str]

_TOKEN = re.compile(r'"[^"]*"?|[][]|#.*|[^][\s"\ufeff\x1a]+')
_is_key = re.compile(r"[^\W\d][\w.-]*").fullmatch
_is_integer = re.compile(r"[-+]?[0-9]{1,100}").fullmatch
_is_real = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?|nan)", re.IGNORECASE).fullmatch
_MAY_BE_BARE = ("id", "label", "source", "target")
_LIST_START = "_networkx_list_start"  # It comes before the only value of a list.


def graph_entries(path: Path, encoding: str | None) -> Iterator[tuple[int, str, Any]]:
    """The line, key and value of each entry of the graph, such as a node, and of each entry beside the graph."""
    return _Parser(path, encoding).entries()


class _Parser:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._tokens = self._read_tokens(encoding)
        self._line = 1
        self._room = 0

    def entries(self) -> Iterator[tuple[int, str, Any]]:
        has_graph = False
        for line, key in self._keys(opened_at=None):
            if key.lower() != "graph":
                yield line, key, self._entry(key)
                continue
            if has_graph or self._next(key) != "[":
                raise self._refusal("a file has one graph, which starts with `graph [`; put each in its own file")
            has_graph = True
            for inner_line, inner in self._keys(opened_at=line):
                yield inner_line, inner, self._entry(inner)
        if not has_graph:
            raise self._refusal("the file has no `graph [`; save it as GML")

    def _entry(self, key: str) -> Any:
        self._room = MAX_ITEM_BYTES
        return self._value(key, 0)

    def _keys(self, opened_at: int | None) -> Iterator[Token]:
        for line, token in self._tokens:
            self._line = line
            if token == "]" and opened_at:
                return
            if not _is_key(token):
                raise self._refusal(f"{token[:40]!r} is where a key should be; write a word, and then its value")
            yield line, token
        if opened_at:
            raise self._refusal(f"the [ of line {opened_at} is never closed; add the ], or copy the file again")

    def _value(self, key: str, depth: int) -> Any:
        token = self._next(key)
        self._room -= 1
        if self._room < 0:
            raise self._refusal(f"an entry is larger than the limit of {MAX_ITEM_BYTES:,} bytes")
        if token == "[":
            if depth > MAX_NESTING:
                raise self._refusal(f"{key} is nested deeper than the limit of {MAX_NESTING} levels")
            fields: dict[str, list[Any]] = {}
            for _, name in self._keys(opened_at=self._line):
                fields.setdefault(name, []).append(self._value(name, depth + 1))
            return {name: _one_or_list(values) for name, values in fields.items()}
        if token[0] == '"':
            return [] if token in ('"[]"', '"()"') and key not in _MAY_BE_BARE else self._text(token[1:-1])
        if _is_integer(token):
            return int(token)
        if _is_real(token):
            return float(token)
        if token.lower() in ("true", "false"):
            return token.lower() == "true"
        if key in _MAY_BE_BARE and token != "]":
            return token
        raise self._refusal(f"{key} is followed by {token[:40]!r}; give it a number, a text in quotes, or [ ]")

    def _text(self, written: str) -> str:
        if "&" not in written:
            return written
        from networkx.readwrite.gml import unescape

        try:
            return unescape(written)
        except ValueError:
            raise self._refusal("a character's number is too long; write its & as &amp;") from None

    def _next(self, key: str) -> str:
        self._line, token = next(self._tokens, (self._line, ""))
        if not token:
            raise self._refusal(f"the file ends after {key}; copy it again")
        return token

    def _read_tokens(self, encoding: str | None) -> Iterator[Token]:
        with open_text(self._path, encoding) as file:
            start, pieces, length = 0, [], 0  # Of a text that goes on over several lines.
            for line, text in numbered_lines(file, self._path):
                if pieces:
                    inside, quote, text = text.partition('"')
                    pieces.append(inside + quote)
                    length += len(inside)
                    if length > MAX_LINE_CHARS:
                        break
                    if quote:
                        yield start, re.sub(r"\r\n?", "\n", "".join(pieces))
                        pieces = []
                for token in _TOKEN.findall(text):
                    if token[0] == '"' and (len(token) == 1 or token[-1] != '"'):
                        start, pieces, length = line, [token], 0
                    elif token[0] != "#":
                        yield line, token
            if pieces:
                self._line = start
                raise self._refusal("a quote is never closed; close it, and write a quote inside a text as &quot;")

    def _refusal(self, problem: str) -> InvalidInput:
        return InvalidInput(f"{self._path} line {self._line}: {problem}")


def _one_or_list(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values[values[0] == _LIST_START :]
