"""Items sorted by home and then as LMDB keeps them, and packed as the runs of loads."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...actors.messages.bulk import NO_VALUES, RUN_ITEMS, Run
from ...actors.records import pack
from ...model.formats.graphs.blocks import Edges
from ...model.packing import Column, Numbers, distinct, end_to_end, flattened, joined, lengths, order_of, stretches

RUN_BYTES = 2**19


class PackedRun(NamedTuple):
    rows: Numbers  # Where its items were before they were sorted.
    packed: bytes
    body_bytes: int = 0  # With a body counted once for each item that has it.


Shares = dict[int, list[PackedRun]]  # By home.


def vertex_shares(ids: Sequence[str], bodies: Sequence[bytes], homes: Numbers) -> Shares:
    keys, all_bodies = joined(b"v", pa.array(ids, pa.string())), pa.array(bodies, pa.binary())
    return {
        home: _runs(rows, keys.take(rows), all_bodies.take(rows))
        for home, rows in _by_home(order_of(homes, keys), homes)
    }


class Ends:
    """The vertices that edges name by number."""

    def __init__(self, ids: Column, homes: Numbers) -> None:
        self._keys, self._homes = joined(b"v", ids), homes.astype(np.uint8)
        self._ranks = np.argsort(order_of(homes, lengths(self._keys), self._keys))  # As adjacency is kept.

    def shares(self, edges: Edges) -> Shares:
        # Sorting numbers is several times as fast as finding the order that sorts them.
        order = np.sort(self._ranks[edges.src] << 32 | np.arange(edges.size)) % 2**32
        shares = {}
        for home, rows in _by_home(order, self._homes[edges.src]):
            ids, src, dst, bodies = edges.take(rows)
            ends = self._keys.take(src), self._keys.take(dst)
            shares[home] = _runs(rows, joined(b"e", ids), bodies, ends, self._homes[dst])
        return shares


def pack_run(keys: Column, bodies: Column, ends: Sequence[Column] = (), target_homes: bytes = b"") -> bytes:
    """`ends` are the sources and the targets, if these are edges."""
    values, which = distinct(bodies)
    sources, targets = (*map(flattened, ends), NO_VALUES, NO_VALUES)[:2]
    return pack(Run(flattened(keys), values, which.astype("<u2").tobytes(), sources, targets, target_homes))


def _by_home(order: Numbers, homes: Numbers) -> Iterator[tuple[int, Numbers]]:
    parts = np.split(order, np.cumsum(np.bincount(homes))[:-1])
    return ((home, rows) for home, rows in enumerate(parts) if len(rows))


def _runs(
    rows: Numbers, keys: Column, bodies: Column, ends: Sequence[Column] = (), target_homes: Numbers | None = None
) -> list[PackedRun]:
    def run(some: slice) -> PackedRun:
        homes = b"" if target_homes is None else target_homes[some].tobytes()
        packed = pack_run(keys[some], bodies[some], [end[some] for end in ends], homes)
        return PackedRun(rows[some], packed, len(end_to_end(bodies[some])))

    weights = np.maximum(sum(map(lengths, (keys, bodies, *ends))), -(-RUN_BYTES // RUN_ITEMS))
    return list(map(run, stretches((np.cumsum(weights) - weights) // RUN_BYTES)))
