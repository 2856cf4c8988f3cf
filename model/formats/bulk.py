"""A scenario's large files read by pyarrow, several times as fast as line by line.

Each reader gives None for a file with anything unusual in it. The line-by-line reader then takes it, or says what is
wrong.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv, json

from ..graph import Graph, Ids, Ints
from ..topology import Topology
from ..trace import Trace
from .tables import PLAIN_CELL

_IDS = pa.list_(pa.string())
_SCHEMA = pa.schema(
    {"t": pa.float64(), "dc": pa.string(), "op": pa.string(), "slo_ms": pa.float64(), "vertices": _IDS, "edges": _IDS}
)
_PLAIN_ID, _SIZE = f"^{PLAIN_CELL.pattern}$", r"^[0-9]{1,15}$"


def read_clean_graph(folder: Path, topology: Topology) -> tuple[Graph, Ids] | None:
    try:
        vertices = _plain_table(folder / "vertices.csv", ("id", "dc", "size_bytes"))
        edges = _plain_table(folder / "edges.csv", ("id", "src", "dst", "size_bytes"))
        ids = Ids(vertices["id"].to_pylist(), edges["id"].to_pylist())
        home = _positions(vertices["dc"], topology.names)
        src, dst = (_positions(edges[end], ids.vertices) for end in ("src", "dst"))
    except (pa.ArrowException, OSError, LookupError, UnicodeError):
        return None
    size_bytes = np.concatenate([table["size_bytes"].cast(pa.int64()).to_numpy() for table in (vertices, edges)])
    return Graph(src, dst, np.concatenate([home, home[src]]), size_bytes), ids


def read_clean_trace(path: Path, topology: Topology, ids: Ids, largest: float) -> Trace | None:
    try:
        options = json.ParseOptions(explicit_schema=_SCHEMA, unexpected_field_behavior="ignore")
        table = json.read_json(str(path), parse_options=options)
        origin, op = _positions(table["dc"], topology.names), _positions(table["op"], ("read", "write"))
        vertices, vertex_counts = _lists(table["vertices"], ids.vertices)
        edges, edge_counts = _lists(table["edges"], ids.edges)
    except (pa.ArrowException, OSError, LookupError):
        return None
    t, slo_ms = table["t"].to_numpy(), table["slo_ms"].fill_null(np.inf).to_numpy()
    sound = (
        (np.abs(t) < largest)
        & (slo_ms >= 0)
        & ((slo_ms < largest) | np.isinf(slo_ms))
        & (vertex_counts + edge_counts > 0)
    )
    if not sound.all():
        return None

    is_edge = np.repeat(np.tile([False, True], len(t)), np.column_stack([vertex_counts, edge_counts]).ravel())
    items = np.empty(len(is_edge), np.int64)
    items[~is_edge], items[is_edge] = vertices, len(ids.vertices) + edges
    return Trace(t.copy(), origin, op == 1, slo_ms.copy(), np.cumsum(np.append(0, vertex_counts + edge_counts)), items)


def _plain_table(path: Path, columns: tuple[str, ...]) -> Any:
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.string()))
    table = csv.read_csv(str(path), parse_options=csv.ParseOptions(quote_char=False), convert_options=as_text)
    if tuple(table.column_names) != columns or len(table["id"].unique()) < len(table):
        raise LookupError
    for name, pattern in (("id", _PLAIN_ID), ("size_bytes", _SIZE)):
        matches = compute.call_function("match_substring_regex", [table[name]], compute.MatchSubstringOptions(pattern))
        if not matches.to_numpy().all():
            raise LookupError
    return table


def _lists(column: Any, known: list[str]) -> tuple[Ints, Ints]:
    lengths = compute.call_function("list_value_length", [column]).fill_null(0).to_numpy().astype(np.int64)
    return _positions(compute.call_function("list_flatten", [column]), known), lengths


def _positions(texts: Any, known: list[str] | tuple[str, ...]) -> Ints:
    found = compute.call_function("index_in", [texts], compute.SetLookupOptions(pa.array(known, pa.string())))
    if found.null_count:
        raise LookupError
    return found.to_numpy().astype(np.int64)
