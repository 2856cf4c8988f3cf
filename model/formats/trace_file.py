"""Traces as JSON Lines."""

import json
import math
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import TypeGuard

import numpy as np

from ..errors import InvalidInput
from ..graph import Ids
from ..topology import Topology
from ..trace import Request, Trace
from .tables import is_commented
from .text import open_text

_LARGEST = 1e18
BULK_BYTES = 2**22  # Below this, importing pyarrow takes longer than it saves.


def format_request(request: Request) -> str:
    fields = {name: value for name, value in request._asdict().items() if value is not None}
    return json.dumps(fields, ensure_ascii=False) + "\n"


def read_requests(path: Path, topology: Topology) -> Iterator[tuple[int, Request]]:
    """Each request with its line number."""
    with open_text(path) as file:
        for line, text in enumerate(file, 1):
            if text.strip() and not is_commented(text):
                try:
                    yield line, _request(text, topology)
                except InvalidInput as error:
                    raise InvalidInput(f"{path} line {line}: {error}") from None


def read_trace(path: Path, topology: Topology, ids: Ids) -> Trace:
    if path.is_file() and path.stat().st_size > BULK_BYTES:
        from .bulk import read_clean_trace

        if (trace := read_clean_trace(path, topology, ids, _LARGEST)) is not None:
            return trace
    t, slo_ms, is_write = array("d"), array("d"), array("b")
    origin, offsets, items = array("q"), array("q", [0]), array("q")
    vertex_item, edge_item = ids.vertex_items.__getitem__, ids.edge_items.__getitem__
    for line, request in read_requests(path, topology):
        try:
            items.extend(map(vertex_item, request.vertices))
            items.extend(map(edge_item, request.edges))
        except KeyError as error:
            kind = "edge" if all(vertex in ids.vertex_items for vertex in request.vertices) else "vertex"
            raise InvalidInput(f"{path} line {line}: the graph has no {kind} {error}; add it or drop it") from None
        offsets.append(len(items))
        t.append(request.t)
        origin.append(topology.index(request.dc))
        is_write.append(request.op == "write")
        slo_ms.append(math.inf if request.slo_ms is None else request.slo_ms)
    return Trace(
        np.array(t), np.array(origin), np.array(is_write, bool), np.array(slo_ms), np.array(offsets), np.array(items)
    )


def _request(text: str, topology: Topology) -> Request:
    try:
        row = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"not valid JSON ({error}); a trace has one object per line") from None
    if not isinstance(row, dict):
        raise InvalidInput("a trace has one JSON object per line")
    t, dc, op, slo_ms = row.get("t"), row.get("dc"), row.get("op"), row.get("slo_ms")
    vertices, edges = row.get("vertices", []), row.get("edges", [])
    if not (_is_number(t) and abs(t) < _LARGEST):
        raise InvalidInput(f"t is {t!r:.40}; give the time in seconds")
    if not isinstance(dc, str):
        raise InvalidInput(f"dc is {dc!r}; give the name of the DC that the request came from")
    topology.index(dc)
    if op not in ("read", "write"):
        raise InvalidInput(f'op is {op!r}; use "read" or "write"')
    if slo_ms is not None and not (_is_number(slo_ms) and (0 <= slo_ms < _LARGEST or slo_ms == math.inf)):
        raise InvalidInput(f"slo_ms is {slo_ms!r:.40}; give milliseconds, or leave it out")
    if type(vertices) is not list or type(edges) is not list or set(map(type, vertices + edges)) != {str}:
        raise InvalidInput("vertices and edges are lists of ids in quotes, with at least one id between them")
    return Request(t, dc, op, vertices, edges, slo_ms)


def _is_number(value: object) -> TypeGuard[float]:
    return type(value) in (int, float)
