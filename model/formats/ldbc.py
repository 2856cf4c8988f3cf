"""Folders of the LDBC Social Network Benchmark, as its CsvComposite and CsvBasic serializers write them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any

from ..errors import InvalidInput
from ..items import Props
from ..text import count_lines, open_text
from .options import ImportOptions
from .source import EdgeRow, Source, Sources, VertexRow

_LABELS = {
    label.lower(): label for label in ("Person", "Post", "Comment", "Forum", "Place", "Organisation", "Tag", "TagClass")
}
_FILE_NAME = re.compile(rf"(?P<name>({'|'.join(_LABELS)})(_[A-Za-z]+_[a-z]+)?)_\d+_\d+\.csv(\.gz)?")
_DATES = ("birthday", "creationDate", "deletionDate", "joinDate")
_INTEGERS = ("length", "classYear", "workFrom")
_PERSON_LISTS = {"email": "person_email_emailaddress", "language": "person_speaks_language"}  # CsvBasic's files.
_OWNERS = {
    "post": "post_hasCreator_person",
    "comment": "comment_hasCreator_person",
    "forum": "forum_hasModerator_person",
}


def is_ldbc(path: Path, options: ImportOptions) -> bool:
    if not _FILE_NAME.fullmatch(path.name):
        return False
    with open_text(path, options.encoding) as file:
        return "|" in file.readline(2**16)


def read_ldbc(paths: Iterable[Path], options: ImportOptions) -> Sources:
    folder = _Folder(paths, options.encoding)
    sources = Sources()
    for name, parts in folder.parts.items():
        for path in parts:
            if name in _LABELS:
                sources.vertices.append(folder.vertices(path, name))
            elif name not in _PERSON_LISTS.values():
                sources.edges.append(folder.edges(path, name))
    return sources


class _Folder:
    def __init__(self, paths: Iterable[Path], encoding: str | None) -> None:
        self._encoding = encoding
        self.parts: dict[str, list[Path]] = defaultdict(list)
        for path in paths:
            self.parts[path.name.rsplit("_", 2)[0]].append(path)
        self._countries = self._find_countries()
        self._lists: dict[str, dict[str, list[str]]] = defaultdict(dict)  # By person and property.
        for column, name in _PERSON_LISTS.items():
            for person, value in self._pairs(name):
                self._lists[person].setdefault(column, []).append(value)

    def vertices(self, path: Path, name: str) -> Source[VertexRow]:
        label, header = _LABELS[name], self._header(path)
        if "id" not in header:
            raise InvalidInput(f"{path} line 1: the header {'|'.join(header)[:60]!r} has no id; add LDBC's header")
        types = {column: _type(column, label) for column in header if column != "id"}
        countries, lists = self._countries.get(name, {}), self._lists if name == "person" else {}

        def rows() -> Iterator[VertexRow]:
            for line, cells in self._rows(path):
                fields = dict(zip(header, cells, strict=True))
                number = fields.pop("id")
                props = _props(fields, types, path, line) | lists.get(number, {})
                yield VertexRow(line, number and f"{label}:{number}", label, props, region=countries.get(number))

        meanings = {"id": f"id, as {label}:ID"} | {column: f"{kind} property" for column, kind in types.items()}
        return Source(str(path), f"LDBC {label} vertices", meanings, rows, count_lines(path))

    def edges(self, path: Path, name: str) -> Source[EdgeRow]:
        source, label, target = name.split("_")
        header = self._header(path)
        ends = [position for position, column in enumerate(header) if column.endswith(".id")]
        if len(ends) != 2 or target not in _LABELS:
            raise InvalidInput(f"{path} line 1: the header {'|'.join(header)[:60]!r} needs two columns like Person.id")
        types = {column: _type(column, label) for column in header if not column.endswith(".id")}

        def rows() -> Iterator[EdgeRow]:
            for line, cells in self._rows(path):
                props = _props(dict(zip(header, cells, strict=True)), types, path, line) if types else {}
                src, dst = f"{_LABELS[source]}:{cells[ends[0]]}", f"{_LABELS[target]}:{cells[ends[1]]}"
                yield EdgeRow(line, None, src, dst, label, props)

        meanings = {f"first {header[ends[0]]}": "source", f"second {header[ends[1]]}": "target"}
        meanings |= {column: f"{kind} property" for column, kind in types.items()}
        return Source(str(path), f"LDBC {label} edges", meanings, rows, count_lines(path))

    def _find_countries(self) -> dict[str, dict[str, str]]:
        """By kind of vertex and id: a person's country, which is also that of their messages and forums."""
        names = {}
        for path in self.parts.get("place", ()):
            header = self._header(path)
            places = (dict(zip(header, cells, strict=True)) for _, cells in self._rows(path))
            names |= {place.get("id"): place.get("name") for place in places}
        of_city = {city: names.get(country) for city, country in self._pairs("place_isPartOf_place")}
        located = self._pairs("person_isLocatedIn_place")
        of_person = {person: country for person, city in located if (country := of_city.get(city))}
        return {"person": of_person} | {
            kind: {item: of_person[person] for item, person in self._pairs(name) if person in of_person}
            for kind, name in _OWNERS.items()
        }

    def _pairs(self, name: str) -> Iterator[tuple[str, str]]:
        rows = chain.from_iterable(map(self._rows, self.parts.get(name, ())))
        return ((cells[-2], cells[-1]) for _, cells in rows)

    def _header(self, path: Path) -> list[str]:
        with open_text(path, self._encoding) as file:
            return file.readline().rstrip("\r\n").split("|")

    def _rows(self, path: Path) -> Iterator[tuple[int, list[str]]]:
        """LDBC quotes nothing, and the quotes and spaces in its text are part of it."""
        header = self._header(path)
        with open_text(path, self._encoding) as file:
            for line, text in enumerate(file, 1):
                cells = text.rstrip("\r\n").split("|")
                if cells == header or not text.strip() or text.startswith("#"):
                    continue
                if len(cells) != len(header):
                    raise InvalidInput(
                        f"{path} line {line}: {text[:60]!r} has {len(cells)} cells, not {len(header)}; correct the row"
                    )
                yield line, cells


def _type(column: str, label: str) -> str:
    if label == "Person" and column in _PERSON_LISTS:
        return "list of text"
    return "integer" if column in _DATES or column in _INTEGERS else "text"


def _props(fields: dict[str, str], types: dict[str, str], path: Path, line: int) -> Props:
    props: dict[str, Any] = {}
    for column, kind in types.items():
        text = fields[column]
        if kind == "list of text":
            props[column] = text.split(";") if text else []
        elif text:
            try:
                props[column] = _integer(text, column) if kind == "integer" else text
            except ValueError:
                wanted = "milliseconds since 1970, or an ISO 8601 date" if column in _DATES else "a whole number"
                raise InvalidInput(f"{path} line {line}: {column} is {text[:40]!r}; give {wanted}") from None
    return props


def _integer(text: str, column: str) -> int:
    """Dates are milliseconds since 1970, whichever way the generator was set to write them."""
    if column not in _DATES or text.removeprefix("-").isdecimal():
        return int(text)
    moment = datetime.fromisoformat(text)
    return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000)
