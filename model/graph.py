"""A graph's skeleton: what placement needs to know, as arrays and without properties."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


class Incidence(NamedTuple):
    """Every vertex's edges in both directions, in CSR form: those of `v` are at `offsets[v]:offsets[v + 1]`."""

    offsets: Ints
    neighbours: Ints
    edges: Ints  # Item numbers.
    outgoing: Bools


@dataclass(frozen=True, eq=False)
class Graph:
    """Items are numbered with the vertices first: edge `e` is item `vertex_count + e`."""

    src: Ints  # By edge.
    dst: Ints  # By edge.
    home: Ints  # By item.
    size_bytes: Ints  # By item.
    created_t: Floats | None = None  # By item, on the trace's clock: -inf if it was there from the start. None if all.
    label: Ints | None = None  # By item, an index into `labels`. Known only of those that a live store saw made.
    labels: tuple[str, ...] = ("",)

    @property
    def item_count(self) -> int:
        return len(self.home)

    @property
    def edge_count(self) -> int:
        return len(self.src)

    @property
    def vertex_count(self) -> int:
        return self.item_count - self.edge_count

    @cached_property
    def incidence(self) -> Incidence:
        ends = np.concatenate([self.src, self.dst])
        order = np.argsort(ends, kind="stable")
        offsets = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=self.vertex_count))])
        edges = self.vertex_count + order % max(self.edge_count, 1)
        return Incidence(offsets, np.concatenate([self.dst, self.src])[order], edges, order < self.edge_count)

    @cached_property
    def owner(self) -> Ints:
        """By item, the vertex whose home it shares: itself, or an edge's source."""
        return np.concatenate([np.arange(self.vertex_count), self.src])

    def at_home(self, dc_count: int) -> Bools:
        """The placement with no copies. A placement says, by item and DC, whether the DC holds the item."""
        return self.home[:, None] == np.arange(dc_count)


@dataclass(frozen=True, eq=False)
class Ids:
    """The text ids behind a graph's item numbers."""

    vertices: list[str]
    edges: list[str]

    @cached_property
    def vertex_items(self) -> dict[str, int]:
        return {vertex: item for item, vertex in enumerate(self.vertices)}

    @cached_property
    def edge_items(self) -> dict[str, int]:
        return {edge: item for item, edge in enumerate(self.edges, len(self.vertices))}


def to_masks(placement: Bools) -> Ints:
    """One mask of DCs per item."""
    masks = np.zeros(len(placement), np.int64)
    for dc in range(placement.shape[1]):
        masks |= placement[:, dc].astype(np.int64) << dc
    return masks


def from_masks(masks: Ints, dc_count: int) -> Bools:
    return np.stack([masks >> dc & 1 == 1 for dc in range(dc_count)], axis=1)
