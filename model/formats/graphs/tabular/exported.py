"""The files that `export` writes and `import` reads back whole: CSV, with each item's properties as JSON."""

import base64
import csv
import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ....errors import InvalidInput
from ....items import Edge, Props, Vertex
from ...spreadsheets import shield
from ...tables import Table, column_key
from ...text import count_lines
from ..options import ImportOptions
from ..overrides import overridden
from ..source import EdgeRow, Source, Sources, VertexRow
from ..values import parser
from .inference import ColumnEvidence, gather

_VERTEX_COLUMNS = {"id": "id", "label": "label", "dc": "home", "props_json": "properties"}
_EDGE_COLUMNS = {"id": "id", "src": "source", "dst": "target", "label": "label", "props_json": "properties"}


def write_vertices(path: Path, vertices: Iterable[Vertex]) -> int:
    rows = ([*map(shield, (v.id, v.label, v.home or "")), _dump(v.props)] for v in vertices)
    return _write(path, _VERTEX_COLUMNS, rows)


def write_edges(path: Path, edges: Iterable[Edge]) -> int:
    rows = ([*map(shield, (e.id, e.src, e.dst, e.label)), _dump(e.props)] for e in edges)
    return _write(path, _EDGE_COLUMNS, rows)


def is_export(table: Table) -> bool:
    """A spreadsheet may have moved the columns, or added some."""
    return bool(_positions(table, _EDGE_COLUMNS) or _positions(table, _VERTEX_COLUMNS))


def read_export(table: Table, options: ImportOptions) -> Sources:
    """Added columns are properties, as in any table."""
    columns = _EDGE_COLUMNS if _positions(table, _EDGE_COLUMNS) else _VERTEX_COLUMNS
    positions = _positions(table, columns)
    added = {at: name or f"column_{at + 1}" for at, name in enumerate(table.header) if at not in positions}
    evidence = {position: ColumnEvidence((), table.separator == ";") for position in added}
    gather(evidence, table.rows())
    added = {at: name for at, name in added.items() if table.header[at] or evidence[at].is_filled}
    types = {at: "text" if options.type_of(name) else evidence[at].type for at, name in added.items()}
    parsers = {position: parser(name, types[position]) for position, name in added.items()}

    def read_added(cells: list[str]) -> Props:
        return {name: parsers[position](cells[position]) for position, name in added.items() if cells[position]}

    def records() -> Iterator[tuple[int, list[str], Props]]:
        for line, cells in table.rows():
            *texts, props = (cells[position] for position in positions)
            yield line, [text.removeprefix("'") for text in texts], _load(props, table.path, line) | read_added(cells)

    def vertices() -> Iterator[VertexRow]:
        for line, (vertex, label, dc), props in records():
            yield VertexRow(line, vertex, label, props, dc or None)

    def edges() -> Iterator[EdgeRow]:
        for line, (edge, src, dst, label), props in records():
            yield EdgeRow(line, edge or None, src, dst, label, props)

    meanings = columns | {name: f"{types[position]} property" for position, name in added.items()}
    name, length = str(table.path), count_lines(table.path)
    if columns is _EDGE_COLUMNS:
        return overridden(Sources(edges=[Source(name, "GeoLayer export", meanings, edges, length)]), options)
    return overridden(Sources(vertices=[Source(name, "GeoLayer export", meanings, vertices, length)]), options)


def _positions(table: Table, names: Iterable[str]) -> list[int]:
    """Where the table has these columns. Empty unless it has each of them once."""
    keys, wanted = [column_key(name) for name in table.header], [column_key(name) for name in names]
    return [keys.index(key) for key in wanted] if all(keys.count(key) == 1 for key in wanted) else []


def _write(path: Path, header: Iterable[str], rows: Iterable[list[str]]) -> int:
    count = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        plain, quoting = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_ALL)
        plain.writerow(header)
        for cells in rows:
            ends_in_space = any(cell[-1:].isspace() for cell in cells)  # Readers trim what is not in quotes.
            (quoting if ends_in_space else plain).writerow(cells)
            count += 1
    return count


def _dump(props: Props) -> str:
    return json.dumps(_tag(props), ensure_ascii=False, separators=(",", ":")) if props else ""


def _tag(value: Any) -> Any:
    """What JSON lacks goes under a key that starts with `$`, and the user's own such keys get one `$` more."""
    if isinstance(value, dict):
        return {f"${key}" if key.startswith("$") else key: _tag(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_tag(inner) for inner in value]
    if isinstance(value, bytes):
        return {"$bytes": base64.b64encode(value).decode()}
    return {"$float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _untag(fields: dict[str, Any]) -> Any:
    if fields.keys() == {"$bytes"}:
        return base64.b64decode(fields["$bytes"], validate=True)
    if fields.keys() == {"$float"}:
        return float(fields["$float"])
    return {key[1:] if key.startswith("$$") else key: inner for key, inner in fields.items()}


def _load(text: str, path: Path, line: int) -> Props:
    try:
        props = json.loads(text, object_hook=_untag) if text else {}
    except (ValueError, TypeError, RecursionError):
        props = None
    if not isinstance(props, dict):
        raise InvalidInput(f'{path} line {line}: props_json is {text[:40]!r}; write a JSON object, as in {{"age": 31}}')
    return props
