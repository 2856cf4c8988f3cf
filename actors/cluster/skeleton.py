"""The graph without its properties: from the root's directory, or a page at a time from the homes.

It is seen while it changes. It guides the choice of a job's sites, and no answer rests on it.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...model.graph import Bools, Ints
from ..messages.cold import HomePage, ListHomes
from ..messages.jobs import Localize
from ..net.calls import ignore
from ..net.operator import Operator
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


async def localize(operator: Operator, timeout_s: float) -> Skeleton:
    """A large store's root does not have it."""
    if packed := await operator.ask(operator.config.tree.name, Localize(), timeout_s=timeout_s):
        return Skeleton(list(packed[0]), *(np.frombuffer(array, np.int64) for array in packed[1]))
    vertices: dict[Key, tuple[int, int]] = {}
    async for _, page in scan_homes(operator, is_edge=False):
        vertices.update(zip(page.keys, zip(page.holders, page.size_bytes, strict=True), strict=True))
    holders, size_bytes = np.array(list(vertices.values()), np.int64).reshape(-1, 2).T
    number = {key: position for position, key in enumerate(vertices)}
    edge_holders, ends = np.full(len(number), -1), [np.empty((2, 0), np.int32)]
    async for _, page in scan_homes(operator, is_edge=True):
        src, dst, known = edge_ends(page, number)
        np.bitwise_and.at(edge_holders, src[known], np.array(page.holders, np.int64)[known])
        np.add.at(size_bytes, src[known], np.array(page.size_bytes, np.int64)[known])
        ends.append(np.array([src[known], dst[known]], np.int32))
    return Skeleton(list(number), holders, edge_holders, size_bytes, *np.hstack(ends))


async def scan_homes(
    operator: Operator, is_edge: bool, watch: Callable[[float], None] = lambda done: None
) -> AsyncIterator[tuple[int, HomePage]]:
    """Each page with its home. The homes take turns, and each has its next page on the way meanwhile."""

    def ask(dc: int, after: Key) -> asyncio.Task[HomePage]:
        asking = operator.node.spawn(operator.ask(dc, ListHomes(is_edge, after)))
        asking.add_done_callback(ignore)
        return asking

    pending = {dc: ask(dc, b"") for dc in await operator.homes()}
    totals, done = {dc: (await asking).total for dc, asking in pending.items()}, 0
    while pending:
        page = await pending.pop(dc := next(iter(pending)))
        if page.last is not None:
            pending[dc] = ask(dc, page.last)
        watch(min((done := done + len(page.keys)) / max(sum(totals.values()), 1), 1))
        yield dc, page


def edge_ends(page: HomePage, number: Mapping[Key, int]) -> tuple[Ints, Ints, Bools]:
    """The numbers of their sources and targets, and which have both."""
    src, dst = (np.fromiter(map(number.get, ends, repeat(-1)), np.int64, len(ends)) for ends in (page.src, page.dst))
    return src, dst, (src >= 0) & (dst >= 0)
