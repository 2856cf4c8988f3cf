"""Finding the few items that `check` has to look at, from the DCs' sums (`actors/dc/state/balance.py`)."""

from collections.abc import Callable

import numpy as np

from ...actors.messages.checking import FindSuspects, Sum
from ...actors.messages.operating import GetStats
from ...actors.net.deadline import gather
from ...actors.net.operator import Operator
from ...actors.records import Key
from ...model.topology import members

BUCKET_ITEMS = 16
MAX_BUCKETS = 2**19

Suspects = dict[Key, set[Key]]  # For an edge, the vertices that have its arcs or should.


async def unbalanced_buckets(operator: Operator, progress: Callable[[float], None]) -> tuple[int, list[int], int]:
    """How many buckets there are, those that do not sum to zero, and how many records went into them."""
    items = sum(stats["vertices"] + stats["edges"] for stats in await operator.ask_all(GetStats()))
    asked = Sum(operator.node.world.random.getrandbits(63), min(items // BUCKET_ITEMS + 1, MAX_BUCKETS))
    totals, done = np.zeros(asked.buckets, np.uint32), dict.fromkeys(members(operator.config.roster.serving), 0.0)

    async def add(dc: int) -> int:
        while (balance := await operator.ask(dc, asked)).sums is None:
            done[dc] = balance.done
            progress(sum(done.values()) / len(done))
        np.add(totals, np.frombuffer(balance.sums, "<u4"), totals)
        return balance.records

    records = sum(await gather(*map(add, done)))
    return asked.buckets, np.flatnonzero(totals).tolist(), records


async def find_suspects(operator: Operator, buckets: int, unbalanced: list[int]) -> Suspects:
    suspects: Suspects = {}

    async def search(dc: int) -> None:
        after = None
        while True:
            found, after = await operator.ask(dc, FindSuspects(buckets, unbalanced, after))
            for key, vertex in found:
                suspects.setdefault(key, set()).update([vertex] if vertex else ())
            if after is None:
                return

    await gather(*map(search, members(operator.config.roster.serving)))
    return suspects
