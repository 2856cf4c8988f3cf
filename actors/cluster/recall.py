"""How a root that has just started gets back, from the DCs' disks, the heat that the last one had."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ...model.errors import Error
from ..config import Config
from ..messages.tree import Access, Faded, Recall
from ..net.deadline import gather
from ..net.node import Node

TIMEOUT_S = 30
BATCH = 1_000


class Recollection(NamedTuple):
    accesses: list[Access]  # In order of time.
    counts: dict[int, list[Faded]]  # By origin.

    def batches(self) -> Iterator[tuple[list[Access], bool]]:
        """Each with whether it is from a time of which every DC has kept its requests whole.

        A busy DC's go back less far, and the time before that would seem to have been all the quiet DCs' traffic.
        """
        whole_from = max((each.t for counts in self.counts.values() for each in counts), default=-math.inf)
        split = sum(access.t < whole_from for access in self.accesses)
        for accesses, is_whole in ((self.accesses[:split], False), (self.accesses[split:], True)):
            for start in range(0, len(accesses), BATCH):
                yield accesses[start : start + BATCH], is_whole


async def recall(node: Node, config: Config, before_t: float) -> Recollection:
    """Heat may be lossy: a DC that does not answer is left out."""
    accesses: list[Access] = []
    counts: dict[int, list[Faded]] = {dc: [] for dc in config.tree.dcs}

    async def ask(dc: int) -> None:
        after = b""
        with suppress(Error):
            while after is not None:
                page, faded, after = await node.call(config.topology.names[dc], Recall(after), TIMEOUT_S, silences=3)
                accesses.extend(access for access in page if access.t < before_t)
                counts[dc] += faded

    await gather(*map(ask, config.tree.dcs))
    return Recollection(sorted(accesses, key=lambda access: access.t), counts)
