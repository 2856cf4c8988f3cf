"""What the columns of a vertex or edge table mean, from plain headers and from those of neo4j-admin."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InvalidInput
from ..items import Props
from ..tables import column_key
from .options import ImportOptions
from .source import EdgeRow, VertexRow
from .values import declared_type, is_declarable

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
        edge, label, src, dst = (
            self.roles.get("id"),
            self.roles.get("label"),
            self.roles["source"],
            self.roles["target"],
        )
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
    names: dict[int, str] = {}
    roles: dict[str, int] = {}
    types: dict[int, str] = {}
    prefixes: dict[str, str] = {}
    for position, text in enumerate(header):
        marked = _NEO4J_COLUMN.fullmatch(text)
        if marked and (role := _NEO4J_ROLES.get(marked["kind"].upper())) is not None:
            if role in roles:
                raise InvalidInput(f"{header[roles[role]]!r} and {text!r} are both the {role}; keep one")
            if role:
                roles[role], prefixes[role] = position, f"{marked['space']}:" if marked["space"] else ""
            if role == "id" and marked["name"].lower() not in ("", "id"):
                names[position], types[position] = marked["name"], "text"
        elif marked and is_declarable(marked["kind"]):
            names[position], types[position] = marked["name"], declared_type(marked["kind"])
        else:
            names[position] = text or f"column_{position + 1}"

    neo4j = bool(roles)
    keys = {column_key(name): position for position, name in reversed(names.items()) if position not in roles.values()}
    if not roles.keys() & {"id", "source", "target"}:
        given = column_key(options.source_column or ""), column_key(options.target_column or "")
        if ends := next((pair for pair in (given, *_END_PAIRS) if all(key and key in keys for key in pair)), None):
            roles["source"], roles["target"] = keys[ends[0]], keys[ends[1]]
    usual = _EDGE_NAMES if "source" in roles else _VERTEX_NAMES
    if options.id_column:
        usual = usual | {"id": (column_key(options.id_column), *usual["id"])}
    for role, candidates in usual.items():
        found = next((keys[key] for key in candidates if key in keys), None)
        if found is not None and role not in roles and (role == "home" or not neo4j):
            roles[role] = found
    if not ({"source", "target"} <= roles.keys() or roles.keys() & {"id", "source", "target"} == {"id"}):
        return None

    taken = {position for role, position in roles.items() if not (neo4j and role == "id")}
    properties = {position: name for position, name in names.items() if position not in taken}
    seen: set[str] = set()
    for name in names.values():
        if name in seen:
            raise InvalidInput(f"two columns are named {name!r}; rename one")
        seen.add(name)
    return Columns(header, roles, properties, types, prefixes, neo4j)
