"""Writing a whole graph, a batch at a time: in bulk if it is large, and what bulk leaves over by `put_many`."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from ...model.ahead import ahead
from ...model.formats.graphs.blocks import Edges, concatenated
from ...model.items import Vertex, batched, pack_body
from ...model.packing import Numbers
from .graph import StoredGraph
from .loading import sender_of
from .runs import Ends, Shares, vertex_shares

BULK_ITEMS = 20_000  # Below these, waiting for others' links would take longer than it saves.
_PUT_ITEMS = 50_000
_BATCH_VERTICES, _VERTEX_BYTES = 200_000, 2**24
# A batch of edges rewrites most pages of the adjacency, so they are as large as memory and a retry's cost allow.
_LEAST_EDGES, _MOST_EDGES, _EDGE_BYTES = 2**16, 2_600_000, 2**27
_BATCH_S = 80
_EDGE_COST = 2  # In vertices.


class GraphWriter:
    def __init__(self, db: StoredGraph, item_count: int, report: Callable[[str, int], None]) -> None:
        """`report` is told the step, and how many items have been written."""
        self._db, self._report = db, report
        self._send = sender_of(db) if item_count >= BULK_ITEMS else None
        self._item_count, self._written = item_count, 0
        self._batch_edges: float = _LEAST_EDGES

    def put_vertices(self, vertices: Iterable[Vertex], *, overwrite: bool) -> None:
        """Each has a home."""
        dcs = {name: dc for dc, name in enumerate(self._db.topology.names)}

        def prepared(batch: list[tuple[Vertex, bytes]]) -> tuple[Sequence[Vertex], Shares]:
            some, bodies = zip(*batch, strict=True)
            homes = np.array([dcs[vertex.home] for vertex in some])
            return some, vertex_shares([vertex.id for vertex in some], bodies, homes) if self._send else {}

        with_bodies = ((vertex, pack_body(vertex.label, vertex.props)) for vertex in vertices)
        batches = batched(with_bodies, lambda each: len(each[1]), _BATCH_VERTICES, _VERTEX_BYTES)
        for batch, shares in ahead(map(prepared, batches)):
            started = time.monotonic()
            for rows in self._left_over("writing vertices", len(batch), shares):
                self._db.put_many(vertices=[batch[row] for row in rows.tolist()], overwrite=overwrite)
            self._note_pace(len(batch) / _EDGE_COST, started)

    def put_edges(self, blocks: Iterable[Edges], vertex_ids: Sequence[str], homes: Numbers, *, overwrite: bool) -> None:
        """`vertex_ids` and `homes` are by number."""
        ends = Ends(pa.array(vertex_ids, pa.string()), homes) if self._send else None
        to_come = self._item_count - self._written

        def prepared() -> Iterator[tuple[Edges, Shares]]:
            nonlocal to_come
            remaining = (block for block in blocks if block.size)
            wanted = _LEAST_EDGES  # The store is idle until the first is ready.
            while parts := enough(remaining, wanted):
                edges = concatenated(parts)
                to_come -= edges.size
                parts.clear()
                yield edges, ends.shares(edges) if ends else {}
                wanted = _even_share(to_come, self._batch_edges)

        for edges, shares in ahead(prepared()):
            started = time.monotonic()
            for rows in self._left_over("writing edges", edges.size, shares):
                self._db.put_many(edges=list(edges.take(rows).one_by_one(vertex_ids)), overwrite=overwrite)
            self._note_pace(edges.size, started)

    def _note_pace(self, edge_count: float, started: float) -> None:
        self._batch_edges = np.clip(edge_count * _BATCH_S / (time.monotonic() - started), _LEAST_EDGES, _MOST_EDGES)

    def _left_over(self, step: str, count: int, shares: Shares) -> Iterator[Numbers]:
        """Load a batch, and give the rows that are still to be put."""
        self._report(step, self._written)
        left = self._send(shares) if self._send else np.arange(count)
        self._written += count
        for start in range(0, len(left), _PUT_ITEMS):
            self._report(step, self._written - len(left) + start)
            yield left[start : start + _PUT_ITEMS]


def _even_share(count: int, most: float) -> float:
    """A small last batch would rewrite as much as a large one."""
    return count / math.ceil(count / most) if count > 0 else most


def enough(blocks: Iterator[Edges], wanted: float) -> list[Edges]:
    parts, count, size_bytes = [], 0, 0
    for block in blocks:
        parts.append(block)
        count, size_bytes = count + block.size, size_bytes + block.ids.nbytes + block.bodies.nbytes
        if count >= wanted or size_bytes >= _EDGE_BYTES:
            break
    return parts
