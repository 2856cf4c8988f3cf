"""What the columns of a vertex or edge table mean, as far as its header and the options say."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ....errors import InvalidInput
from ....items import Props
from ...tables import column_key
from ..options import ImportOptions
from ..source import EdgeRow, VertexRow, first_label
from ..values import IGNORED
from .marks import APOC, Marks, read_marks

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
VERTEX_NAMES = {"id": ("id", "vertexid", "nodeid", "vertex", "node"), "label": ("label",), "home": ("dc",)}
_EDGE_NAMES = {"id": ("id", "edgeid"), "label": ("label", "type", "relationship", "relation")}
_ENDS = {"source", "target"}

IS_UNDIRECTED = {"": False, "directed": False, "undirected": True, "mutual": True}  # By Gephi's Type.

Cells = Iterable[tuple[int, Sequence[Any]]]
ReadProps = Callable[[Sequence[Any]], Props]


@dataclass(frozen=True)
class Columns:
    """Columns are given by position."""

    header: Sequence[str]
    roles: dict[str, int]  # From id, source, target, label, home and direction.
    properties: dict[int, str]
    declared_types: dict[int, str]  # By the header or by an option.
    id_prefixes: dict[str, str]  # By role.
    dialect: str

    @property
    def of_edges(self) -> bool:
        return "source" in self.roles

    def meanings(self, types: Mapping[int, str]) -> dict[str, str]:
        """A column without a name is listed if `types` has it, as it holds something."""
        meanings = {position: f"{types[position]} property" for position in self.properties if position in types}
        meanings |= {position: role for role, position in self.roles.items()}
        return {
            name or f"column_{position + 1}": meanings.get(position, IGNORED)
            for position, name in enumerate(self.header)
            if position in meanings or position not in self.properties
        }

    def vertices(self, rows: Cells, read_props: ReadProps, place: str) -> Iterator[VertexRow]:
        """`place` is what an error puts before a row's number."""
        vertex, label, home = (self.roles.get(role) for role in ("id", "label", "home"))
        assert vertex is not None
        prefix, mark = self.id_prefixes.get("id", ""), ":" if self.dialect == APOC else ";"
        for line, cells in rows:
            try:
                props = read_props(cells)
            except InvalidInput as error:
                raise InvalidInput(f"{place} {line}: {error}") from None
            text = "" if label is None else cells[label]
            if self.dialect and mark in text:
                text = first_label(text.removeprefix(mark).split(mark), props)
            dc = None if home is None else cells[home] or None
            yield VertexRow(line, cells[vertex] and prefix + cells[vertex], text, props, dc)

    def edges(self, rows: Cells, read_props: ReadProps, place: str) -> Iterator[EdgeRow]:
        edge, label, direction = (self.roles.get(role) for role in ("id", "label", "direction"))
        src, dst = self.roles["source"], self.roles["target"]
        src_prefix, dst_prefix = self.id_prefixes.get("source", ""), self.id_prefixes.get("target", "")
        has_props, new = bool(self.properties), tuple.__new__  # It takes half the time of `EdgeRow(...)`.
        for line, cells in rows:
            try:
                props = read_props(cells) if has_props else {}
                undirected = direction is not None and _is_undirected(self.header[direction], cells[direction])
            except InvalidInput as error:
                raise InvalidInput(f"{place} {line}: {error}") from None
            fields = (
                line,
                None if edge is None else cells[edge] or None,
                cells[src] and src_prefix + cells[src],
                cells[dst] and dst_prefix + cells[dst],
                "" if label is None else cells[label],
                props,
                undirected,
            )
            yield new(EdgeRow, fields)


def understand(
    header: Sequence[str], options: ImportOptions, *, of_vertices: bool = False, direction: int | None = None
) -> Columns | None:
    """The meaning of a header, or None if it names neither an id nor the two ends of an edge.

    The caller may know from the cells that the usual names of ends mean something else, or which column is Gephi's
    direction.
    """
    marks = read_marks(header)
    roles = dict(marks.roles) | ({} if direction is None else {"direction": direction})
    _add_roles(roles, marks, options, of_vertices)
    if not (roles.keys() >= _ENDS or roles.keys() & {"id", *_ENDS} == {"id"}):
        return None
    if twice := [name for name, count in Counter(marks.names.values()).items() if count > 1]:
        raise InvalidInput(f"two columns are named {twice[0]!r}; rename one")
    names = dict(marks.names)
    if "label" in marks.roles and roles["label"] != marks.roles["label"]:
        names[marks.roles["label"]] = header[marks.roles["label"]]
    taken = {position for role, position in roles.items() if role != "id" or "id" not in marks.roles}
    types = marks.types | {position: kind for position, name in names.items() if (kind := options.type_of(name))}
    properties = {at: name for at, name in names.items() if at not in taken and types.get(at) != IGNORED}
    declared = {position: kind for position, kind in types.items() if position in properties}
    return Columns(header, roles, properties, declared, marks.id_prefixes, marks.dialect)


def _add_roles(roles: dict[str, int], marks: Marks, options: ImportOptions, of_vertices: bool) -> None:
    """First those that the options give, and then those of the usual names. Beside marks, `label` is a property."""
    free: dict[str, int] = {}
    for position, name in marks.names.items():
        if position not in roles.values():
            free.setdefault(column_key(name), position)  # Of two alike, the first wins.

    def take(role: str, *names: str | None) -> None:
        if found := next((key for name in names if name and (key := column_key(name)) in free), None):
            roles[role] = free.pop(found)

    is_open = not roles.keys() & {"id", *_ENDS}
    given = {column_key(name) for name in (options.source_column, options.target_column) if name}
    if is_open and len(given) == 2 and given <= free.keys():
        take("source", options.source_column)
        take("target", options.target_column)
    if not marks.dialect:
        take("id", options.id_column)
    take("label", options.label_column)
    for name in (*options.property_columns, *(name for name, kind in options.types.items() if kind == IGNORED)):
        free.pop(column_key(name), None)
    if is_open and "source" not in roles and not of_vertices:
        source, target = next((pair for pair in _END_PAIRS if pair[0] in free and pair[1] in free), (None, None))
        take("source", source)
        take("target", target)
    for role, names in (_EDGE_NAMES if "source" in roles else VERTEX_NAMES).items():
        if role not in roles and (role == "home" or not marks.dialect):
            take(role, *names)


def _is_undirected(column: str, cell: str) -> bool:
    if cell.lower() not in IS_UNDIRECTED:
        cure = f"correct it, or give --label-column or --property-column {column}"
        raise InvalidInput(f"{column} is {cell[:40]!r}, and Directed or Undirected in other rows; {cure}")
    return IS_UNDIRECTED[cell.lower()]
