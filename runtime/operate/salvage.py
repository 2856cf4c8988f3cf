"""Making a store whole from its copies, after the loss of a DC that had no complete backup.

The roster has fenced the lost DC off and stopped all writes. Each step works from what the survivors hold, not from
what the step before it did, so a salvage that was interrupted is just run again.
"""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import TypeVar

from ...actors.config import Config
from ...actors.ids import named_home
from ...actors.messages.base import Message
from ...actors.messages.salvage import ForgetHomes, GetParcels, Inherit, Mend, Register
from ...actors.net.operator import Operator
from ...actors.records import SEALED, Key, Record, grouped, is_vertex
from ...actors.roster.draft import Draft
from ...model.items import unpack_body
from ...model.topology import members
from .census import Census, take_census

PAGE_ITEMS = 200

T = TypeVar("T")
R = TypeVar("R")


async def salvage(operator: Operator) -> tuple[int, int, int]:
    """The vertices and edges that were given new homes, and the edges that had to be deleted."""
    config, era = operator.config, operator.config.roster.rebuilt
    await operator.settle()
    census = await take_census(operator)
    best = {
        key: census.home_record(key) or max(held.values(), key=lambda r: r.stamp)
        for key, held in census.records.items()
    }
    sources = {key: next(dc for dc, each in census.records[key].items() if each is best[key]) for key in best}
    async for dc, key, record in _traces(operator):
        if not census.home_record(key) and (key not in best or best[key].stamp < record.stamp):
            best[key], sources[key] = record, dc
            census.records.setdefault(key, {})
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
        return bool(sum(1 << dc for dc in census.records[key]) & ~record.holders)

    work = [key for key in best if needs_work(key)]
    for keys in ([key for key in work if is_vertex(key)], [key for key in work if not is_vertex(key)]):
        await _rehome(operator, era, census, {key: sources[key] for key in keys}, homes, dangling)
    await operator.settle()
    census = await take_census(operator)
    await _mend_adjacency(operator, era, census)
    await operator.settle()
    await operator.ask_all(ForgetHomes(era))
    await _register(operator, era, census)
    await operator.settle()
    saved = [key for key in orphans if best[key].body and key not in dangling]
    return sum(map(is_vertex, saved)), sum(not is_vertex(key) for key in saved), len(dangling)


async def _traces(operator: Operator) -> AsyncIterator[tuple[int, Key, Record]]:
    """What is on the disks of the DCs that were succeeded and are back. It may be all that is left of the lost one."""
    standings, roster = await operator.refresh(), operator.config.roster
    for dc in members(roster.seated & ~roster.serving):
        if dc in standings and standings[dc].votes:
            async for page in operator.scan(dc, whole=False):
                for key, record, _ in page:
                    yield dc, key, record


def _choose_homes(config: Config, best: dict[Key, Record], orphans: list[Key], dangling: set[Key]) -> dict[Key, int]:
    """An orphan goes to the nearest DC that may store it and its edges, which may well have it already.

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
    era: int,
    census: Census,
    sources: dict[Key, int],
    homes: dict[Key, int],
    dangling: set[Key],
) -> None:
    for dc, group in grouped(sources, sources.__getitem__).items():
        while group:
            parcels, found = [], await operator.ask(dc, GetParcels(group[:PAGE_ITEMS]))
            del group[: len(found)]
            for parcel in found:
                key = parcel.key
                record = parcel.record._replace(holders=sum(1 << each for each in census.records[key]))
                parcel = parcel._replace(record=_buried(record) if key in dangling else record)
                parcels.append(parcel.for_dc(homes[key]))
            await _deal(operator, partial(Inherit, era), parcels, lambda parcel: homes[parcel.key], PAGE_ITEMS)


def _buried(edge: Record) -> Record:
    return edge._replace(version=edge.version + 1, body=None, src=None, dst=None, seal=None)


async def _mend_adjacency(operator: Operator, era: int, census: Census) -> None:
    wrong = list(census.wrong_arcs())

    def home(key: Key) -> int:
        record = census.home_record(key)
        assert record
        return record.home

    labels = {arc.edge: arc.label for arcs in census.arcs.values() for arc in arcs if arc.outgoing}
    for dc, edges in grouped({arc.edge: None for _, arc, belongs in wrong if belongs}, home).items():
        while edges:
            found = await operator.ask(dc, GetParcels(edges[:PAGE_ITEMS]))
            del edges[: len(found)]
            labels |= {key: unpack_body(r.body)[0] for key, r, *_ in found if r.body and r.body != SEALED}
    changes = [(vertex, arc._replace(label=labels.get(arc.edge, "")), belongs) for vertex, arc, belongs in wrong]
    await _deal(operator, partial(Mend, era), changes, lambda change: home(change[0]), 5 * PAGE_ITEMS)


async def _register(operator: Operator, era: int, census: Census) -> None:
    """An id that names its first home is looked for there, or at the DC that is about to stand for that."""
    (draft := Draft(operator.config.roster)).finish_rebuilding(operator.config.topology)
    config = operator.config.under(draft.roster)

    def asked_first(entry: tuple[Key, int, int]) -> int:
        named = named_home(config, entry[0])
        return config.registrar(entry[0]) if named is None else named

    homes = [(key, record.home, record.stamp) for key in census.records if (record := census.home_record(key))]
    await _deal(operator, partial(Register, era), homes, asked_first, 20 * PAGE_ITEMS)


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
