"""What the columns of a vertex or edge table mean, from plain headers and from those of neo4j-admin."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InvalidInput
from ...items import Props
from ..tables import column_key
from .options import ImportOptions
from .source import EdgeRow, VertexRow
from .values import declared_type, is_declarable

_ENDS = {"source", "target"}

# The usual names for each role, as `column_key` leaves them, the likeliest first.
_END_PAIRS = [
    *[
        (source + suffix, target + suffix)
        for suffix in ("", "id", "node", "nodeid", "vertex", "vertexid")
        for source in ("src", "source", "from", "start")
        for target in ("dst", "target", "to", "dest", "destination", "tgt", "trg", "end")
        if suffix or source != "start"  # Plain `start` and `end` are more often times.
    ],
    *[(f"{stem}1", f"{stem}2") for stem in ("node", "id", "vertex", "user")],
]
_VERTEX_NAMES = {"id": ("id", "vertexid", "nodeid", "vertex", "node"), "label": ("label",), "home": ("dc",)}
_EDGE_NAMES = {"id": ("id", "edgeid"), "label": ("label", "type", "relationship", "relation")}
_NEO4J_ROLES = {"ID": "id", "START_ID": "source", "END_ID": "target", "LABEL": "label", "TYPE": "label", "IGNORE": ""}
_NEO4J_COLUMN = re.compile(r"(?P<name>.*?):(?P<kind>\w+(\[\])?)(\((?P<space>[^)]*)\))?(\{.*\})?")

Cells = Iterable[tuple[int, Sequence[Any]]]
ReadProps = Callable[[int, Sequence[Any]], Props]  # From a row's line number and cells.


@dataclass(frozen=True)
class Columns:
    """Columns are given by position."""

    header: Sequence[str]
    roles: dict[str, int]  # From id, source, target, label and home.
    properties: dict[int, str]
    declared_types: dict[int, str]
    id_prefixes: dict[str, str]  # By role: neo4j-admin's id spaces.
    neo4j: bool

    @property
    def of_edges(self) -> bool:
        return "source" in self.roles

    def meanings(self, types: Mapping[int, str]) -> dict[str, str]:
        meanings = {position: f"{types[position]} property" for position in self.properties}
        meanings |= {position: role for role, position in self.roles.items()}
        return {name: meanings.get(position, "ignored") for position, name in enumerate(self.header) if name}

    def vertices(self, rows: Cells, read_props: ReadProps) -> Iterator[VertexRow]:
        vertex, label, home = (self.roles.get(role) for role in ("id", "label", "home"))
        assert vertex is not None
        prefix = self.id_prefixes.get("id", "")
        for line, cells in rows:
            props = read_props(line, cells)
            text = "" if label is None else cells[label]
            if self.neo4j and ";" in text:  # A vertex has one label here, so the others become a property.
                props.setdefault("labels", text.split(";"))
                text = text.partition(";")[0]
            dc = None if home is None else cells[home] or None
            yield VertexRow(line, cells[vertex] and prefix + cells[vertex], text, props, dc)

    def edges(self, rows: Cells, read_props: ReadProps) -> Iterator[EdgeRow]:
        edge, label = self.roles.get("id"), self.roles.get("label")
        src, dst = self.roles["source"], self.roles["target"]
        src_prefix, dst_prefix = self.id_prefixes.get("source", ""), self.id_prefixes.get("target", "")
        for line, cells in rows:
            yield EdgeRow(
                line,
                None if edge is None else cells[edge] or None,
                cells[src] and src_prefix + cells[src],
                cells[dst] and dst_prefix + cells[dst],
                "" if label is None else cells[label],
                read_props(line, cells) if self.properties else {},
            )


def understand(header: Sequence[str], options: ImportOptions) -> Columns | None:
    """The meaning of a header, or None if it names neither an id nor the two ends of an edge."""
    marked = _as_marked(header)
    names, roles = marked.properties, _with_usual_roles(marked, options)
    is_of_edges, is_of_vertices = roles.keys() >= _ENDS, roles.keys() & {"id", *_ENDS} == {"id"}
    if not (is_of_edges or is_of_vertices):
        return None
    if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise InvalidInput(f"two columns are named {twice[0]!r}; rename one")
    taken = {position for role, position in roles.items() if not (marked.neo4j and role == "id")}
    properties = {position: name for position, name in names.items() if position not in taken}
    return replace(marked, roles=roles, properties=properties)


def _as_marked(header: Sequence[str]) -> Columns:
    """The roles and types that neo4j-admin's marks give. Every other column is a property, as is a named `:ID`."""
    names: dict[int, str] = {}
    roles: dict[str, int] = {}
    types: dict[int, str] = {}
    prefixes: dict[str, str] = {}
    for position, text in enumerate(header):
        mark = _NEO4J_COLUMN.fullmatch(text)
        if mark and (role := _NEO4J_ROLES.get(mark["kind"].upper())) is not None:
            if role in roles:
                raise InvalidInput(f"{header[roles[role]]!r} and {text!r} are both the {role}; keep one")
            if role:
                roles[role], prefixes[role] = position, f"{mark['space']}:" if mark["space"] else ""
            if role == "id" and mark["name"].lower() not in ("", "id"):
                names[position], types[position] = mark["name"], "text"
        elif mark and is_declarable(mark["kind"]):
            names[position], types[position] = mark["name"], declared_type(mark["kind"])
        else:
            names[position] = text or f"column_{position + 1}"
    return Columns(header, roles, names, types, prefixes, neo4j=bool(roles))


def _with_usual_roles(marked: Columns, options: ImportOptions) -> dict[str, int]:
    """The marked roles, and those that the options or the usual names give. Beside marks, `label` is a property."""
    roles = dict(marked.roles)
    unmarked = [(position, name) for position, name in marked.properties.items() if position not in roles.values()]
    keys = {column_key(name): position for position, name in reversed(unmarked)}  # Of two alike, the first wins.
    if not roles.keys() & {"id", *_ENDS}:
        given = column_key(options.source_column or ""), column_key(options.target_column or "")
        for source, target in (given, *_END_PAIRS):
            if source and target and source in keys and target in keys:
                roles["source"], roles["target"] = keys[source], keys[target]
                break
    usual = _EDGE_NAMES if "source" in roles else _VERTEX_NAMES
    if options.id_column:
        usual = usual | {"id": (column_key(options.id_column), *usual["id"])}
    for role, candidates in usual.items():
        found = next((keys[key] for key in candidates if key in keys), None)
        if found is not None and (role == "home" or not marked.neo4j):
            roles.setdefault(role, found)
    return roles
