"""Records from every DC side by side, and what is wrong among them. This is `geolayer check`."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...actors.config import Config
from ...actors.messages.checking import Inspect
from ...actors.messages.operating import GetStats, Settle
from ...actors.net.deadline import Deadline, gather
from ...actors.net.operator import Operator
from ...actors.records import SEALED, Arc, Key, Record, describe, is_vertex
from ...model.progress import Progress, unwatched
from ...model.topology import members
from .suspects import Suspects, find_suspects, unbalanced_buckets

LOOKS, BETWEEN_LOOKS_S = 3, 1.5
TIDYING_S = 60  # How long to wait for DCs to catch up with a change of roster.
STALLED_S = 5
INSPECTED_KEYS = 200
BUCKETS_AT_ONCE = 4096


@dataclass
class Census:
    """Bodies are checksums here."""

    records: dict[Key, dict[int, Record]] = field(default_factory=dict)  # By item, then by the DC that has it.
    arcs: dict[tuple[Key, int], list[Arc]] = field(default_factory=dict)  # By vertex and DC. Perhaps only some.
    adjacency: dict[tuple[Key, int], int] = field(default_factory=dict)  # Likewise, a checksum of them all.

    def home_record(self, key: Key | None) -> Record | None:
        return next((r for dc, r in self.records.get(key or b"", {}).items() if r.home == dc), None)

    def live(self, key: Key | None) -> Record | None:
        record = self.home_record(key)
        return record if record and record.body else None

    def wrong_arcs(self) -> Iterator[tuple[Key, Arc, bool]]:
        """How the homes' adjacency must change to agree with the edges: a vertex, an arc, and whether it belongs."""
        ends = {
            (vertex, arc.edge, arc.outgoing): arc
            for (vertex, dc), arcs in self.arcs.items()
            if self.records[vertex][dc].home == dc
            for arc in arcs
        }
        for key in self.records:
            edge = None if is_vertex(key) else self.live(key)
            if not edge or not edge.src or not edge.dst:
                continue
            sides = (edge.src, edge.dst, True), (edge.dst, edge.src, False)
            arcs = [ends.pop((vertex, key, outgoing), None) for vertex, _, outgoing in sides]
            stamp = max(edge.linked, *(arc.stamp if arc else 0 for arc in arcs))
            if all(
                arc and (arc.neighbour, arc.stamp) == (side[1], stamp) for arc, side in zip(arcs, sides, strict=True)
            ):
                continue
            for vertex, neighbour, outgoing in sides:
                if self.live(vertex) and (other := self.live(neighbour)):
                    yield vertex, Arc(key, outgoing, "", neighbour, other.home, stamp), True
        for (vertex, _, _), arc in ends.items():
            yield vertex, arc, False


async def take_census(operator: Operator) -> Census:
    async def pages_of(dc: int) -> list[list[tuple[Key, Record, list[Arc]]]]:
        return [page async for page in operator.scan(dc, whole=False)]

    census, dcs = Census(), members(operator.config.roster.serving)
    for dc, pages in zip(dcs, await gather(*map(pages_of, dcs)), strict=True):
        for page in pages:
            for key, record, arcs in page:
                census.records.setdefault(key, {})[dc] = record
                if arcs:
                    census.arcs[key, dc] = arcs
    return census


async def check(operator: Operator, progress: Progress = unwatched) -> tuple[list[str], int]:
    """The problems, and the number of records compared. Its memory follows what is wrong, not the store's size."""
    progress("waiting for the copies", 0)
    await _come_to_rest(operator)
    count, unbalanced, records = await unbalanced_buckets(operator, lambda done: progress("summing", 0.8 * done))
    found = set[str]()
    for start in range(0, len(unbalanced), BUCKETS_AT_ONCE):
        progress("looking at what differs", 0.8 + 0.2 * start / len(unbalanced))
        found |= await _lasting(operator, await find_suspects(operator, count, unbalanced[start:][:BUCKETS_AT_ONCE]))
    return sorted(found), records


async def _come_to_rest(operator: Operator) -> None:
    """A hub's edges are waited for as long as they keep going."""
    tidying, deleting, fewest_arcs = Deadline(TIDYING_S), Deadline(0), math.inf
    while True:
        stats = await operator.ask_all(GetStats(), timeout_s=15)
        if (arcs := sum(each["rows"]["arcs"] for each in stats)) < fewest_arcs:
            deleting, fewest_arcs = Deadline(STALLED_S), arcs
        if not any((each["tidying"] and tidying.left_s) or (each["chores"] and deleting.left_s) for each in stats):
            break
        await asyncio.sleep(0.2)
    if not operator.config.roster.rebuilding:
        await operator.ask_all(Settle(20))


async def _lasting(operator: Operator, suspects: Suspects) -> set[str]:
    """A store under load is never seen all at one moment, so a problem counts only if it is there at every look while
    its item stays as it was."""
    lasting = None
    for _ in range(LOOKS):
        if lasting:
            await asyncio.sleep(BETWEEN_LOOKS_S)
            await _come_to_rest(operator)
        census = await _look(operator, suspects)
        found = {(key, text, tuple(census.records[key].items())) for key, text in problems(census, operator.config)}
        if not (lasting := found if lasting is None else lasting & found):
            break
        wrong = {key for key, _, _ in lasting}
        suspects = {key: ends for key, ends in suspects.items() if key in wrong or ends & wrong}
    return {text for _, text, _ in lasting or ()}


async def _look(operator: Operator, suspects: Suspects) -> Census:
    """The suspects, and the ends of the edges among them, which are added to `suspects` as they are found."""
    census, due = Census(), list(suspects)

    async def inspect(dc: int, keys: list[Key], ends: list[tuple[Key, Key]]) -> None:
        records, arcs = await operator.ask(dc, Inspect(keys, ends))
        for key, record, adjacency in records:
            census.records.setdefault(key, {})[dc], census.adjacency[key, dc] = record, adjacency
        for vertex, arc in arcs:
            if dc in census.records.get(vertex, ()):
                census.arcs.setdefault((vertex, dc), []).append(arc)

    asked, dcs = set[Key | tuple[Key, Key]](), members(operator.config.roster.serving)
    while due:
        page, due = due[-INSPECTED_KEYS:], due[:-INSPECTED_KEYS]
        ends = [(key, end) for key in page for end in sorted(suspects[key]) if (key, end) not in asked]
        keys = [key for key in dict.fromkeys((*page, *(end for _, end in ends))) if key not in asked]
        asked.update(keys, ends)
        await gather(*(inspect(dc, keys, ends) for dc in dcs))
        for key in keys:
            suspects.setdefault(key, set())
            if (edge := census.live(key)) and edge.src and edge.dst and not {edge.src, edge.dst} <= suspects[key]:
                suspects[key] |= {edge.src, edge.dst}
                due.append(key)
    census.records = {key: dict(sorted(held.items())) for key, held in census.records.items()}
    return census


def problems(census: Census, config: Config) -> Iterator[tuple[Key, str]]:
    for key in census.records:
        for text in _item_problems(census, config, key):
            yield key, f"{describe(key)} {text}"
    for vertex, arc, belongs in census.wrong_arcs():
        fault = "and its neighbour disagree on" if belongs else "still lists"
        yield (
            vertex,
            f"{describe(vertex)} {fault} the {'outgoing' if arc.outgoing else 'incoming'} {describe(arc.edge)}",
        )


def _item_problems(census: Census, config: Config, key: Key) -> Iterator[str]:
    names, held = config.topology.names, census.records[key]
    homes = [dc for dc, record in held.items() if record.home == dc]
    if len(homes) != 1:
        yield f"has {len(homes)} homes, and records at {', '.join(names[dc] for dc in held)}"
        return
    home, record = homes[0], held[homes[0]]
    if record.body == SEALED:
        yield f"has no body at its home {names[home]}, which took it over and may not store it, or cannot find it"
    for dc in members(
        (record.holders | config.roster.seats[home].followers | config.backup(home, record.allowed)) & config.live
    ):
        if dc not in held:
            yield f"has no copy at {names[dc]}, where its home expects one"
    for dc, copy in held.items():
        if copy.body not in (None, SEALED) and not record.allowed >> dc & 1:
            yield f"is stored at {names[dc]} against a residency rule"
        if copy.body == SEALED != record.body and record.allowed & copy.allowed & 1 << dc:
            yield f"has no body at {names[dc]}, which may store it"
        if not record.holders >> dc & 1:
            yield f"has a copy at {names[dc]} that its home does not keep up to date"
        elif _state(copy, record) != _state(record, copy):
            yield f"differs between its home {names[home]} and its copy at {names[dc]}"
        elif census.adjacency[key, dc] != census.adjacency[key, home]:
            yield f"has other edges at {names[dc]} than at its home {names[home]}"
    for end in (record.src, record.dst):
        if end and not (vertex := census.live(end)):
            yield f"dangles: {describe(end)} does not exist"
        elif end and end == record.src and (vertex := census.live(end)) and vertex.home != home:
            yield f"is homed at {names[home]}, and its source at {names[vertex.home]}"


def _state(record: Record, other: Record) -> Record:
    """What two records of one item must agree on. The rest is the home's alone to keep current."""
    body = record.body and SEALED if other.body == SEALED else record.body
    return record._replace(holders=0, allowed=0, returns_to=None, body=body)
