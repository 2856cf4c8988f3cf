"""Six reads of LDBC's Social Network Benchmark (Interactive v1), on the public client API alone.

Parameters and rows hold LDBC's numeric ids, and dates in milliseconds since 1970. Columns are in LDBC's order.
"""

import asyncio
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from ..model.items import Edge, Vertex
from ..runtime.client.async_client import AsyncClient
from ..runtime.client.traversal import AsyncTraversal

Row = tuple[Any, ...]
Item = Vertex | Edge
Path = tuple[Item, ...]

DAY_MS = 86_400_000
MAX_THREAD_DEPTH = 100  # The most that `repeat` allows.


@dataclass(frozen=True)
class Queries:
    db: AsyncClient
    slo_ms: float | None = None  # Of each traversal.

    async def profile(self, person: int) -> list[Row]:
        """IS-1: a person, and the city that they live in."""
        before_city = "firstName", "lastName", "birthday", "locationIP", "browserUsed"
        return [
            (*_props(who, *before_city), _number(city), *_props(who, "gender", "creationDate"))
            for who, city in await self._person(person).out("isLocatedIn").path()
        ]

    async def recent_messages(self, person: int) -> list[Row]:
        """IS-2: a person's last 10 messages, each with the post that began its thread and that post's author."""
        paths = await _newest(self._person(person).in_("hasCreator"), 10, tie_order=-1)
        threads = {message.id: (message, author) for author, message in paths if message.label == "Post"}
        if comments := [message for _, message in paths if message.label != "Post"]:
            above = self._from(comments).repeat(lambda t: t.out("replyOf"), MAX_THREAD_DEPTH, emit=True)
            threads |= {path[0].id: path[-2:] for path in await above.has_label("Post").out("hasCreator").path()}
        return [
            (*_message(message), _number(threads[message.id][0]), *_named(threads[message.id][1]))
            for _, message in paths
            if message.id in threads  # A comment that is being inserted may not be in its thread yet.
        ]

    async def friends(self, person: int) -> list[Row]:
        """IS-3: a person's friends, the latest first."""
        paths = await self._person(person).both_e("knows").other_v().path()
        rows = [(*_named(friend), knows.props["creationDate"]) for _, knows, friend in paths]
        return sorted(rows, key=lambda row: (-row[-1], row[0]))

    async def friends_named(self, person: int, first_name: str) -> list[Row]:
        """IC-1: the nearest 20 people with a first name, within three hops, and where they live, studied and work."""
        paths = await self._circle(person, 3).has("firstName", first_name).path()
        paths = sorted(paths, key=lambda path: (len(path), path[-1].props["lastName"], _number(path[-1])))[:20]
        if not paths:
            return []
        found = self._from([path[-1] for path in paths])
        residences, positions = await asyncio.gather(
            found.out("isLocatedIn").path(), found.out_e("studyAt", "workAt").in_v().out("isLocatedIn").path()
        )
        cities = {friend.id: city.props["name"] for friend, city in residences}
        careers: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for friend, edge, organisation, place in positions:
            year = edge.props["classYear" if edge.label == "studyAt" else "workFrom"]
            careers[friend.id, edge.label].append((organisation.props["name"], year, place.props["name"]))
        return [
            (
                _number(friend),
                friend.props["lastName"],
                len(before),
                *_props(friend, "birthday", "creationDate", "gender", "browserUsed", "locationIP", "email", "language"),
                cities.get(friend.id),
                sorted(careers[friend.id, "studyAt"]),
                sorted(careers[friend.id, "workAt"]),
            )
            for *before, friend in paths
        ]

    async def friends_messages(self, person: int, max_date: int) -> list[Row]:
        """IC-2: the last 20 messages that a person's friends wrote before a date."""
        messages = self._circle(person, 1).in_("hasCreator").has("creationDate", lt=max_date)
        paths = await _newest(messages, 20, tie_order=1)
        return [(*_named(friend), *_message(message)) for _, friend, message in paths]

    async def travellers(self, person: int, start_date: int, days: int, country_x: str, country_y: str) -> list[Row]:
        """IC-3: the 20 people within two hops who wrote most from two countries in a period, and live in neither."""
        circle, countries = self._circle(person, 2), (country_x, country_y)
        messages = circle.in_("hasCreator").has("creationDate", ge=start_date, lt=start_date + days * DAY_MS)
        written, lived = await asyncio.gather(
            messages.out("isLocatedIn").has("name", within=countries).path(),
            circle.out("isLocatedIn").out("isPartOf").has("name", within=countries).path(),
        )
        counts = Counter((_named(friend), country.props["name"]) for *_, friend, _, country in written)
        foreigners = {friend for friend, _ in counts} - {_named(friend) for *_, friend, _, _ in lived}
        rows = [
            (*friend, x, y, x + y)
            for friend in foreigners
            if (x := counts[friend, country_x]) and (y := counts[friend, country_y])
        ]
        return sorted(rows, key=lambda row: (-row[-1], row[0]))[:20]

    def _person(self, person: int) -> AsyncTraversal:
        return self.db.V(f"Person:{person}", slo_ms=self.slo_ms)

    def _from(self, vertices: list[Item]) -> AsyncTraversal:
        return self.db.V(*(vertex.id for vertex in vertices), slo_ms=self.slo_ms)

    def _circle(self, person: int, hops: int) -> AsyncTraversal:
        """Everyone else within so many hops, once each and by a shortest path."""
        return self._person(person).repeat(lambda t: t.both("knows"), hops, emit=True, unique=True)


async def _newest(messages: AsyncTraversal, count: int, tie_order: int) -> list[Path]:
    """The paths to the latest messages. LDBC breaks ties by an id's number, rising (1) or falling (-1).

    The store would break them by its text, so a tie across the limit takes a second traversal to settle.
    """
    paths = await messages.order("creationDate", descending=True).limit(count + 1).path()
    dates = [path[-1].props["creationDate"] for path in paths]
    if len(dates) > count and dates[-1] == dates[-2]:
        paths = await messages.has("creationDate", ge=dates[-1]).path()
    return sorted(paths, key=lambda path: (-path[-1].props["creationDate"], tie_order * _number(path[-1])))[:count]


def _number(vertex: Item) -> int:
    return int(vertex.id.partition(":")[2])


def _props(vertex: Item, *names: str) -> Row:
    return tuple(map(vertex.props.get, names))


def _named(person: Item) -> Row:
    return _number(person), *_props(person, "firstName", "lastName")


def _message(message: Item) -> Row:
    return _number(message), message.props.get("content", message.props.get("imageFile")), message.props["creationDate"]
