"""Every DC's records side by side, and what is wrong among them. This is `geolayer check`."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...actors.config import Config
from ...actors.messages.operating import GetStats, Settle
from ...actors.net.deadline import Deadline, gather
from ...actors.net.operator import Operator
from ...actors.records import SEALED, Arc, Key, Record, describe, is_vertex
from ...model.topology import members

LOOKS, BETWEEN_LOOKS_S = 3, 1.5
TIDYING_S = 60  # How long to wait for DCs to catch up with a change of roster.


@dataclass
class Census:
    """Bodies are checksums here."""

    records: dict[Key, dict[int, Record]] = field(default_factory=dict)  # By item, then by the DC that has it.
    arcs: dict[tuple[Key, int], list[Arc]] = field(default_factory=dict)  # By vertex and DC.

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


async def check(operator: Operator) -> tuple[list[str], int]:
    """The problems, and the number of records compared.

    A store under load is never seen all at one moment, so a problem counts only if it is there at every look while
    the item stays as it was.
    """
    lasting, record_count, patience = None, 0, Deadline(TIDYING_S)
    for _ in range(LOOKS):
        if lasting:
            await asyncio.sleep(BETWEEN_LOOKS_S)
        while any(stats["tidying"] for stats in await operator.ask_all(GetStats(), timeout_s=15)) and patience.left_s:
            await asyncio.sleep(0.2)
        if not operator.config.roster.rebuilding:
            await operator.ask_all(Settle(20))
        census = await take_census(operator)
        record_count = sum(map(len, census.records.values()))
        found = {(text, tuple(census.records[key].items())) for key, text in problems(census, operator.config)}
        lasting = found if lasting is None else lasting & found
        if not lasting:
            break
    return sorted(text for text, _ in lasting or ()), record_count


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
        elif census.arcs.get((key, dc)) != census.arcs.get((key, home)):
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
