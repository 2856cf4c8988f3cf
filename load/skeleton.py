"""The shape of what a store holds, read from its homes a page at a time into a few bytes for each edge."""

from array import array
from collections.abc import Iterable
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from ..actors.cluster.skeleton import edge_ends, scan_homes
from ..actors.net.operator import Operator
from ..actors.records import Key, id_of
from ..model.graph import Graph
from ..model.progress import Progress, unwatched


class PackedIds:
    """Keys end to end, in the order in which they were added."""

    def __init__(self) -> None:
        self._keys, self._ends = bytearray(), array("q", [0])

    def extend(self, keys: Iterable[Key]) -> None:
        self._ends.extend(accumulate(map(len, keys := list(keys)), initial=self._ends.pop()))
        self._keys += b"".join(keys)

    def __getitem__(self, number: int) -> str:
        return id_of(bytes(self._keys[self._ends[number] : self._ends[number + 1]]))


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
