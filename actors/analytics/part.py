"""One site's part of the graph, and its messages to the others: one per boundary vertex, whatever the edges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.graph import Bools, Floats, Ints
from .codec import pack_numbers, pack_rising, unpack_numbers, unpack_rising
from .mail import Mail

Slots = Mapping[int, Ints]  # By peer. Both ends of a link list the same vertices in the same order.


class Edges(NamedTuple):
    """A site's edges, by vertex number. Vertices are numbered over the whole job, in the order of their ids."""

    src: Ints
    dst: Ints
    dst_site: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Part:
    """Values are kept by slot: first the site's own vertices, then ghosts, which stand for those of other sites."""

    mail: Mail
    total: int  # Vertices in the whole job.
    size: int  # Vertices of this site.
    numbers: Ints  # By slot.
    src: Ints  # By edge, a slot.
    dst: Ints
    weights: Floats
    ghosts: Slots  # For each peer, the ghosts of its vertices.
    shared: Slots  # And the vertices that it has ghosts of.

    async def push(self, values: Floats, note: float) -> tuple[Floats, float]:
        """Add every ghost's value to its vertex's. Also returns the sum of all sites' notes."""
        result = values[: self.size].copy()
        received, total = await self._swap(values, self.ghosts, note)
        for peer, theirs in received.items():
            result[self.shared[peer]] += theirs
        return result, total

    async def pull(self, values: Floats, note: float) -> tuple[Floats, float]:
        """Give every ghost its vertex's value. Also returns the sum of all sites' notes."""
        result = np.resize(values, len(self.numbers))
        received, total = await self._swap(values, self.shared, note)
        for peer, theirs in received.items():
            result[self.ghosts[peer]] = theirs
        return result, total

    async def total_of(self, note: float) -> float:
        return note + sum((await self.mail.exchange(dict.fromkeys(self.ghosts, note))).values())

    async def tell(
        self, values: NDArray[Any], changed: Bools, senders: Slots, receivers: Slots
    ) -> tuple[list[tuple[Ints, NDArray[Any]]], bool]:
        """Send the changed values only. Returns the slots and values that came, and whether any site sent any."""
        busy = any(changed[slots].any() for slots in senders.values())
        news = {peer: np.flatnonzero(changed[slots]) for peer, slots in senders.items()}
        received = await self.mail.exchange(
            {peer: (busy, pack_rising(at), pack_numbers(values[senders[peer][at]])) for peer, at in news.items()}
        )
        updates = [(receivers[peer][unpack_rising(at)], unpack_numbers(new)) for peer, (_, at, new) in received.items()]
        return updates, busy or any(peer_is_busy for peer_is_busy, _, _ in received.values())

    async def _swap(self, values: Floats, senders: Slots, note: float) -> tuple[dict[int, Floats], float]:
        received = await self.mail.exchange({peer: (note, pack_numbers(values[at])) for peer, at in senders.items()})
        total = note + sum(theirs for theirs, _ in received.values())
        return {peer: unpack_numbers(packed) for peer, (_, packed) in received.items()}, total


async def connect(mail: Mail, peers: Sequence[int], total: int, vertices: Ints, edges: Edges) -> Part:
    """Tell each peer once which of its vertices are ghosts here, so that no later message needs to name them."""
    theirs = {peer: np.unique(edges.dst[edges.dst_site == peer]) for peer in peers}
    numbers = np.concatenate([vertices, *theirs.values()])
    slot = np.zeros(total, np.int64)
    slot[numbers] = np.arange(len(numbers))
    ours = await mail.exchange({peer: pack_rising(each) for peer, each in theirs.items()})
    ghosts = {peer: slot[each] for peer, each in theirs.items()}
    shared = {peer: slot[unpack_rising(each)] for peer, each in ours.items()}
    return Part(mail, total, len(vertices), numbers, slot[edges.src], slot[edges.dst], edges.weights, ghosts, shared)


async def both_ways(mail: Mail, peers: Sequence[int], total: int, edges: Edges) -> Edges:
    """These edges, and the reverse of every edge that reaches this site."""

    def toward(site: int) -> tuple[Ints, Ints]:
        chosen = edges.dst_site == site
        return np.divmod(np.sort(edges.src[chosen] * total + edges.dst[chosen]), total)

    received = await mail.exchange({peer: [pack_rising(end, total) for end in toward(peer)] for peer in peers})
    arriving = {peer: [unpack_rising(end, total) for end in ends] for peer, ends in received.items()}
    arriving[mail.dc] = list(toward(mail.dc))
    reverses = [(dst, src, np.full_like(src, site)) for site, (src, dst) in arriving.items()]
    src, dst, dst_site = map(np.concatenate, zip((edges.src, edges.dst, edges.dst_site), *reverses, strict=True))
    return Edges(src, dst, dst_site, np.zeros(0))
