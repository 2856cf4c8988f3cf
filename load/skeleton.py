"""The shape of what a store holds, read from its homes a page at a time into a few bytes for each edge."""

from array import array
from collections.abc import Iterable
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from ..actors.cluster.skeleton import edge_ends, scan_homes
from ..actors.net.operator import Operator
from ..actors.records import Key
from ..model.graph import Graph, Ints
from ..model.progress import Progress, unwatched


class PackedIds:
    """Keys end to end, in the order in which they were added."""

    def __init__(self) -> None:
        self._keys, self._ends = bytearray(), array("q", [0])

    def extend(self, keys: Iterable[Key]) -> None:
        self._ends.extend(accumulate(map(len, keys := list(keys)), initial=self._ends.pop()))
        self._keys += b"".join(keys)

    def take(self, numbers: Ints) -> list[str]:
        keys, ends = self._keys, np.frombuffer(self._ends, np.int64)
        spans = zip((ends[numbers] + 1).tolist(), ends[numbers + 1].tolist(), strict=True)  # Past the key's kind.
        return [keys[start:end].decode() for start, end in spans]


class Names(NamedTuple):
    vertices: PackedIds
    edges: PackedIds


async def read_skeleton(operator: Operator, progress: Progress = unwatched) -> tuple[Graph, Names]:
    """Sizes are left at 0. The columns are of narrow integers."""
    names, number, homes, ends = Names(PackedIds(), PackedIds()), dict[Key, int](), array("b"), (array("i"), array("i"))
    async for home, page in scan_homes(operator, False, lambda done: progress("reading the vertices", done / 16)):
        keys = [key for key in page.keys if key not in number]  # One that moves may be met twice.
        number.update(zip(keys, range(len(number), len(number) + len(keys)), strict=True))
        names.vertices.extend(keys)
        homes.extend([home] * len(keys))
    async for _, page in scan_homes(operator, True, lambda done: progress("reading the edges", (1 + 15 * done) / 16)):
        src, dst, known = edge_ends(page, number)
        names.edges.extend(compress(page.keys, known.tolist()))
        for column, added in zip(ends, (src, dst), strict=True):
            column.frombytes(added[known].astype(np.int32).tobytes())
    home, src, dst = (np.asarray(column) for column in (homes, *ends))
    home = np.concatenate([home, home[src]])
    return Graph(src, dst, home, np.broadcast_to(0, len(home))), names
