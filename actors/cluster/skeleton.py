"""What the root's directory knows of the graph. It guides the choice of sites, and no answer rests on it."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Ints
from ..records import Key
from .directory import NO_ROW, Directory


class Skeleton(NamedTuple):
    keys: list[Key]  # By vertex.
    holders: Ints
    edge_holders: Ints  # The DCs that hold all of its outgoing edges.
    size_bytes: Ints  # With those edges.
    src: Ints  # By edge.
    dst: Ints


def pack_skeleton(directory: Directory) -> tuple[list[Key], list[bytes]]:
    columns = directory.snapshot()
    vertices = np.flatnonzero(columns.is_vertex)
    edges = np.flatnonzero((columns.src != NO_ROW) & (columns.holders != 0))
    position = np.cumsum(columns.is_vertex) - 1
    src, dst = position[columns.src[edges]], position[columns.dst[edges]]
    edge_holders, size_bytes = np.full(len(vertices), -1), columns.size_bytes[vertices]
    np.bitwise_and.at(edge_holders, src, columns.holders[edges])
    np.add.at(size_bytes, src, columns.size_bytes[edges])
    arrays = columns.holders[vertices], edge_holders, size_bytes, src, dst
    return [directory.keys[row] for row in vertices.tolist()], [array.tobytes() for array in arrays]


def unpack_skeleton(packed: tuple[list[Key], list[bytes]] | None) -> Skeleton:
    assert packed, "only the root is asked"
    keys, arrays = packed
    return Skeleton(list(keys), *(np.frombuffer(array, np.int64) for array in arrays))
