"""Folders of the LDBC Social Network Benchmark, as its CsvComposite and CsvBasic serializers write them."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from ....errors import InvalidInput, unknown
from ....items import Props
from ...text import count_lines, numbered_lines, open_text
from ..options import ImportOptions
from ..source import EdgeRow, Source, Sources, VertexRow

_LABELS = {
    label.lower(): label for label in ("Person", "Post", "Comment", "Forum", "Place", "Organisation", "Tag", "TagClass")
}
_FILE_NAME = re.compile(rf"({'|'.join(_LABELS)})(_[A-Za-z]+_[a-z]+)?_\d+_\d+(?i:\.csv(\.gz)?)")
_DATES = ("birthday", "creationDate", "deletionDate", "joinDate")
_INTEGERS = ("length", "classYear", "workFrom")
_PERSON_LISTS = {"email": "person_email_emailaddress", "language": "person_speaks_language"}  # CsvBasic's files.
_TEXTS = "id firstName lastName gender locationIP browserUsed imageFile content title name url type"
_COLUMNS = {
    column.lower(): column
    for column in (*_DATES, *_INTEGERS, *_PERSON_LISTS, *_TEXTS.split(), *(f"{label}.id" for label in _LABELS.values()))
}
_OWNERS = {
    "post": "post_hasCreator_person",
    "comment": "comment_hasCreator_person",
    "forum": "forum_hasModerator_person",
}


def has_ldbc_name(path: Path) -> bool:
    return _FILE_NAME.fullmatch(path.name) is not None


def is_ldbc(path: Path, options: ImportOptions) -> bool:
    return has_ldbc_name(path) and len(_File(path, options.encoding).header) > 1


def read_ldbc(paths: Iterable[Path], options: ImportOptions) -> Sources:
    folder = _Folder(_File(path, options.encoding) for path in paths)
    sources = Sources()
    for name, parts in folder.parts.items():
        if name in _LABELS:
            sources.vertices += map(folder.vertices, parts)
        elif name not in _PERSON_LISTS.values():
            sources.edges += map(folder.edges, parts)
    return sources


class _File:
    """One part of a table. LDBC quotes nothing, and the quotes and spaces in its text are part of it.

    A header in quotes shows that another program has saved the file, and then cells may be in quotes too.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.name = path.name.rsplit("_", 2)[0]  # The table's, such as `post` or `post_hasCreator_person`.
        self._encoding = encoding
        self._header_line, written = next(self._lines(), (1, []))
        self._has_quotes = any(column.startswith('"') for column in written)
        self._written_header = _unquoted(written)
        self.header = [_COLUMNS.get(column.lower(), column) for column in self._written_header]
        if len(self.header) > 1 and any(column != column.strip() for column in self.header):
            raise self.header_refusal("has spaces around its bars; remove them from every line")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        header = self.header
        for line, written in self._lines():
            cells = _unquoted(written) if self._has_quotes else written
            if len(cells) != len(header):
                problem = f"{'|'.join(cells)[:60]!r} has {len(cells)} cells, not {len(header)}; correct the row"
                raise InvalidInput(f"{self.path} line {line}: {problem}")
            if cells != self._written_header and any(cells):
                yield line, cells

    def ends(self) -> tuple[int, int]:
        """The positions of the source's column and the target's. In a person's list, the target is the value."""
        source, _, target = self.name.split("_")
        ends = [position for position, column in enumerate(self.header) if column.endswith(".id")]
        if self.name in _PERSON_LISTS.values():
            ends += [position for position, column in enumerate(self.header) if column in _PERSON_LISTS]
        if len(ends) != 2:
            raise self.header_refusal("needs two columns like Person.id")
        first, second = ends
        target_is_first = source != target and self.header[first].lower() == f"{target}.id"
        return (second, first) if target_is_first else (first, second)

    def header_refusal(self, problem: str) -> InvalidInput:
        header = "|".join(self.header)[:60]
        return InvalidInput(f"{self.path} line {self._header_line}: the header {header!r} {problem}")

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        """The number and cells of each line that is neither blank nor a comment."""
        with open_text(self.path, self._encoding) as file:
            for line, text in numbered_lines(file, self.path):
                if text.strip("| \t\r\n") and not text.startswith(("#", "sep=|")):
                    yield line, text.rstrip("\r\n").split("|")


class _Folder:
    def __init__(self, files: Iterable[_File]) -> None:
        self.parts: dict[str, list[_File]] = defaultdict(list)  # By table.
        for file in files:
            self.parts[file.name].append(file)
        self._countries = self._find_countries()
        self._lists: dict[str, dict[str, list[str]]] = defaultdict(dict)  # By person and property.
        for column, name in _PERSON_LISTS.items():
            for person, value in self._pairs(name):
                self._lists[person].setdefault(column, []).append(value)

    def vertices(self, file: _File) -> Source[VertexRow]:
        path, header, label = file.path, file.header, _LABELS[file.name]
        if "id" not in header:
            raise file.header_refusal("has no id; add LDBC's header")
        types = {column: _type(column, label) for column in header if column != "id"}
        countries = self._countries.get(file.name, {})
        lists = self._lists if file.name == "person" else {}

        def rows() -> Iterator[VertexRow]:
            for line, cells in file.rows():
                fields = dict(zip(header, cells, strict=True))
                number = fields.pop("id")
                props = _props(fields, types, path, line) | lists.get(number, {})
                yield VertexRow(line, _id(label, number), label, props, region=countries.get(number))

        meanings = {"id": f"id, as {label}:ID"} | {column: f"{kind} property" for column, kind in types.items()}
        return Source(str(path), f"LDBC {label} vertices", meanings, rows, count_lines(path))

    def edges(self, file: _File) -> Source[EdgeRow]:
        path, header, (src, dst) = file.path, file.header, file.ends()
        source, label, target = file.name.split("_")
        if target not in _LABELS:
            raise InvalidInput(f"{path}: {unknown('kind of vertex', target, _LABELS)}")
        types = {column: _type(column, label) for column in header if not column.endswith(".id")}

        def rows() -> Iterator[EdgeRow]:
            for line, cells in file.rows():
                props = _props(dict(zip(header, cells, strict=True)), types, path, line) if types else {}
                yield EdgeRow(
                    line, None, _id(_LABELS[source], cells[src]), _id(_LABELS[target], cells[dst]), label, props
                )

        roles = {src: "source", dst: "target"}
        meanings = {
            f"{nth} {header[at]}": roles[at] for nth, at in zip(("first", "second"), sorted(roles), strict=True)
        }
        meanings |= {column: f"{kind} property" for column, kind in types.items()}
        return Source(str(path), f"LDBC {label} edges", meanings, rows, count_lines(path))

    def _find_countries(self) -> dict[str, dict[str, str]]:
        """By kind of vertex and id: a person's country, which is also that of their messages and forums."""
        names = {}
        for file in self.parts.get("place", ()):
            places = (dict(zip(file.header, cells, strict=True)) for _, cells in file.rows())
            names |= {place.get("id"): place.get("name") for place in places}
        of_city = {city: names.get(country) for city, country in self._pairs("place_isPartOf_place")}
        located = self._pairs("person_isLocatedIn_place")
        of_person = {person: country for person, city in located if (country := of_city.get(city))}
        return {"person": of_person} | {
            kind: {item: of_person[person] for item, person in self._pairs(name) if person in of_person}
            for kind, name in _OWNERS.items()
        }

    def _pairs(self, name: str) -> Iterator[tuple[str, str]]:
        """The source and the target of each of a table's rows."""
        for file in self.parts.get(name, ()):
            src, dst = file.ends()
            yield from ((cells[src], cells[dst]) for _, cells in file.rows())


def _unquoted(cells: list[str]) -> list[str]:
    try:
        return next(csv.reader(["|".join(cells)], delimiter="|", strict=True), [])
    except csv.Error:
        return cells


def _id(label: str, number: str) -> str:
    """An empty cell stays empty, so that it is refused as any empty id is."""
    return number and f"{label}:{number}"


def _type(column: str, label: str) -> str:
    if label == "Person" and column in _PERSON_LISTS:
        return "list of text"
    return "integer" if column in _DATES or column in _INTEGERS else "text"


def _props(fields: dict[str, str], types: dict[str, str], path: Path, line: int) -> Props:
    props: Props = {}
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
