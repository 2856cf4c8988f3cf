"""Making a store whole after a DC is lost for good.

The survivors have been restarted in a new era, which fences the lost DC, and take no writes until this is done. Each
step works from what they hold, not from what the step before it did, so an interrupted failover is just run again.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...actors.config import Config
from ...actors.messages.base import Message
from ...actors.messages.operating import GetStats
from ...actors.messages.salvage import Advance, GetParcels, Inherit, Mend, Register
from ...actors.net.operator import Operator
from ...actors.records import Key, Record, grouped, is_vertex
from ...model.items import unpack_body
from ...model.topology import members
from .census import Census, take_census

PAGE_ITEMS = 200

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Recovered:
    vertices: int  # Given a new home.
    edges: int
    edges_dropped: int  # Those that lost an end, or that a residency rule keeps from their source's new home.


async def recover(operator: Operator) -> Recovered:
    config = operator.config
    if not all(stats["recovering"] for stats in await operator.ask_all(GetStats())):
        await operator.ask_all(Advance(True))  # An earlier run got as far as this last step, and some DCs serve.
        return Recovered(0, 0, 0)
    await operator.settle()
    census = await take_census(operator)
    best = {
        key: census.home_record(key) or max(held.values(), key=lambda r: r.stamp)
        for key, held in census.records.items()
    }
    dangling = {
        key for key, r in best.items() if any(end and not (end in best and best[end].body) for end in (r.src, r.dst))
    }
    orphans = [key for key in best if census.home_record(key) is None]
    homes = _choose_homes(config, best, orphans, dangling)
    dangling |= {key for key in orphans if best[key].src and not best[key].allowed >> homes[key] & 1}

    def needs_work(key: Key) -> bool:
        record = census.home_record(key)
        if not record or key in dangling:
            return True
        # A copy that its home does not know of was waiting for a drop from an earlier home, the lost one.
        held = sum(1 << dc for dc in census.records[key])
        return bool((held | config.backup(record.home, record.allowed)) & ~record.holders)

    work = [key for key in best if needs_work(key)]
    for keys in ([key for key in work if is_vertex(key)], [key for key in work if not is_vertex(key)]):
        await _rehome(operator, census, keys, best, homes, dangling)
    await operator.settle()
    await _mend_adjacency(operator)

    await operator.ask_all(Advance(False))
    await _deal(operator, Register, list(homes.items()), lambda entry: config.registrar(entry[0]), 20 * PAGE_ITEMS)
    await operator.settle()
    await operator.ask_all(Advance(True))
    saved = [key for key in orphans if best[key].body and key not in dangling]
    return Recovered(sum(map(is_vertex, saved)), sum(not is_vertex(key) for key in saved), len(dangling))


def _choose_homes(config: Config, best: dict[Key, Record], orphans: list[Key], dangling: set[Key]) -> dict[Key, int]:
    """An orphan goes to the nearest DC that may store it and its edges, which with `min_copies = 2` has it already.

    Where residency rules leave no such DC, it goes to the one that may store the most of its edges.
    """
    edges = [key for key in orphans if best[key].src and key not in dangling]
    barred = Counter((best[key].src, dc) for key in edges for dc in members(config.live & ~best[key].allowed))
    homes = {key: record.home for key, record in best.items()}
    for key in orphans:
        rtt_ms, choices = config.topology.rtt_ms[best[key].home], best[key].allowed & config.live or config.live
        homes[key] = min((barred[key, dc], rtt_ms[dc], dc) for dc in members(choices))[2]
    return homes | {key: homes[best[key].src or key] for key in edges}


async def _rehome(
    operator: Operator,
    census: Census,
    keys: list[Key],
    best: dict[Key, Record],
    homes: dict[Key, int],
    dangling: set[Key],
) -> None:
    def holder(key: Key) -> int:
        return next(dc for dc, record in census.records[key].items() if record is best[key])

    for dc, group in grouped(keys, holder).items():
        for start in range(0, len(group), PAGE_ITEMS):
            parcels = []
            for parcel in await operator.ask(dc, GetParcels(group[start : start + PAGE_ITEMS])):
                key = parcel.key
                record = parcel.record._replace(holders=sum(1 << each for each in census.records[key]))
                parcels.append(parcel._replace(record=_buried(record) if key in dangling else record))
            await _deal(operator, Inherit, parcels, lambda parcel: homes[parcel.key], PAGE_ITEMS)


def _buried(edge: Record) -> Record:
    return edge._replace(version=edge.version + 1, body=None, src=None, dst=None)


async def _mend_adjacency(operator: Operator) -> None:
    census = await take_census(operator)
    wrong = list(census.wrong_arcs())

    def home(key: Key) -> int:
        record = census.home_record(key)
        assert record
        return record.home

    labels: dict[Key, str] = {}
    for parcels in await _deal(
        operator, GetParcels, [arc.edge for _, arc, belongs in wrong if belongs], home, PAGE_ITEMS
    ):
        labels |= {key: unpack_body(Record._make(fields).body or b"")[0] for key, fields, *_ in parcels}
    changes = [(vertex, arc._replace(label=labels.get(arc.edge, "")), belongs) for vertex, arc, belongs in wrong]
    await _deal(operator, Mend, changes, lambda change: home(change[0]), 5 * PAGE_ITEMS)


async def _deal(
    operator: Operator,
    message: Callable[[Sequence[T]], Message[R]],
    entries: Sequence[T],
    dc_of: Callable[[T], int],
    page: int,
) -> list[R]:
    """Send each entry to its DC, a page at a time, and return the replies."""
    return [
        await operator.ask(dc, message(group[start : start + page]))
        for dc, group in grouped(entries, dc_of).items()
        for start in range(0, len(group), page)
    ]
