"""Items sorted by home and then as LMDB keeps them, and packed as the runs of loads."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from msgspec.msgpack import encode

from ...actors.messages.bulk import RUN_ITEMS
from ...model.formats.graphs.blocks import Edges
from ...model.packing import Column, Numbers, as_array, joined, kernels, lengths, packed

RUN_BYTES = 2**19


class PackedRun(NamedTuple):
    rows: Numbers  # Where its items were before they were sorted.
    packed: bytes


Shares = dict[int, list[PackedRun]]  # By home.


def vertex_shares(ids: Sequence[str], bodies: Sequence[bytes], homes: Numbers) -> Shares:
    keys, packed_bodies = joined(b"v", pa.array(ids, pa.string())), packed(pa.array(bodies, pa.binary()))
    order, packed_keys = _in_order(home=homes, key=keys), packed(keys)
    return {
        home: _runs(rows, [packed_keys.take(rows), packed_bodies.take(rows)]) for home, rows in _by_home(order, homes)
    }


class Ends:
    """The vertices that edges name by number."""

    def __init__(self, ids: Column, homes: Numbers) -> None:
        keys = joined(b"v", ids)
        self._keys, self._homes = packed(keys), homes.astype(np.uint8)
        self._ranks = np.argsort(_in_order(home=homes, length=lengths(keys), key=keys))  # As adjacency is kept.

    def shares(self, edges: Edges) -> Shares:
        # Sorting numbers is several times as fast as finding the order that sorts them.
        order = np.sort(self._ranks[edges.src] << 32 | np.arange(edges.size)) % 2**32
        shares = {}
        for home, rows in _by_home(order, self._homes[edges.src]):
            ids, src, dst, bodies = edges.take(rows)
            columns = [packed(joined(b"e", ids)), packed(bodies), self._keys.take(src), self._keys.take(dst)]
            shares[home] = _runs(rows, columns, self._homes[dst])
        return shares


def _in_order(**columns: Column) -> Numbers:
    keys = [(name, "ascending") for name in columns]
    return kernels.sort_indices(pa.table(columns), keys).to_numpy().astype(np.int64)


def _by_home(order: Numbers, homes: Numbers) -> Iterator[tuple[int, Numbers]]:
    parts = np.split(order, np.cumsum(np.bincount(homes))[:-1])
    return ((home, rows) for home, rows in enumerate(parts) if len(rows))


def _runs(rows: Numbers, columns: Sequence[Column], target_homes: Numbers | None = None) -> list[PackedRun]:
    def run(start: int, end: int) -> PackedRun:
        fields = [as_array(column[start:end]) for column in columns]
        if target_homes is not None:
            fields.append(target_homes[start:end].tobytes())
        return PackedRun(rows[start:end], encode(fields))

    weights = np.maximum(sum(map(lengths, columns)), -(-RUN_BYTES // RUN_ITEMS))
    starts = np.flatnonzero(np.diff((np.cumsum(weights) - weights) // RUN_BYTES, prepend=-1))
    return [run(start, end) for start, end in pairwise([*starts.tolist(), len(rows)])]
