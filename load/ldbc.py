"""`geolayer load --workload ldbc`: LDBC's reads and inserts, each sent from the home of the person who makes it."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from ..actors.net.deadline import gather
from ..actors.net.operator import Operator
from ..model.errors import InvalidInput, NotFound
from ..model.formats.graphs.homing import Homing
from ..model.formats.graphs.options import ImportOptions
from ..model.formats.graphs.source import VertexRow
from ..model.progress import Progress
from ..runtime.client.async_client import AsyncClient
from .driver import Clients, Job
from .generator import Pace, measure
from .ldbc_inputs import PARAMETERS, Insert, read_inserts, read_parameters
from .ldbc_queries import Queries
from .tally import Tally
from .workload import Mix

QUERIES: dict[str, Callable[..., Awaitable[Any]]] = {
    "IS-1": Queries.profile,
    "IS-2": Queries.recent_messages,
    "IS-3": Queries.friends,
    "IC-1": Queries.friends_named,
    "IC-2": Queries.friends_messages,
    "IC-3": Queries.travellers,
}


async def run_ldbc(operator: Operator, folder: Path, mix: Mix, pace: Pace, progress: Progress) -> dict[str, Any]:
    """Of the mix, it uses the share of writes, the SLOs and the seed."""
    progress("checking the parameters and update streams", 0)
    parameters = {f"IC-{query}": read_parameters(folder, query) for query in PARAMETERS}
    if mix.writes and not sum(1 for _ in read_inserts(folder)):
        raise InvalidInput(f"the update streams in {folder} are empty; give --writes 0")

    progress("finding the persons", 0)
    people = await People.find(Clients(operator).by_dc)
    for name, rows in parameters.items():
        if absent := [person for person, *_ in rows if f"Person:{person}" not in people.homes]:
            raise InvalidInput(
                f"the parameters of {name} name Person:{absent[0]}, who is not in the store;"
                f" load the graph that they belong to, with `geolayer import STORE {folder}`"
            )
    everyone = sorted((int(person.partition(":")[2]),) for person in people.homes)
    parameters = {name: parameters.get(name, everyone) for name in QUERIES}

    workload = _Workload(people, parameters, read_inserts(folder) if mix.writes else iter(()), mix)
    return await measure(workload.job, pace, progress) | {"operations": workload.summary()}


class People:
    """Where each person is at home, and the inserts that they make from there."""

    def __init__(self, clients: Mapping[str, AsyncClient], homes: dict[str, str]) -> None:
        self.homes = homes
        self._clients = clients
        self._any = next(iter(clients.values()))
        self._homing = Homing(self._any.topology, ImportOptions())
        self._arriving: dict[str, asyncio.Event] = {}  # The vertices that are being inserted.

    @classmethod
    async def find(cls, clients: Mapping[str, AsyncClient]) -> "People":
        vertices = next(iter(clients.values())).scan_vertices()
        persons = (v async for v in vertices if v.label == "Person" and v.id.removeprefix("Person:").isdecimal())
        return cls(clients, {person.id: person.home async for person in persons if person.home})

    def client(self, person: str) -> AsyncClient:
        if person not in self.homes:
            raise NotFound(f"{person} is neither in the store nor inserted earlier in the update streams")
        return self._clients[self.homes[person]]

    async def insert(self, insert: Insert) -> None:
        """Inserts may overlap, if they start in their streams' order: an edge waits for the ends that it needs."""
        person, vertex, edges = insert
        if vertex:
            arrived = self._arriving[vertex.id] = asyncio.Event()
            try:
                if vertex.id == person:
                    self.homes[person] = self.homes.get(person) or await self._home_by_country(insert)
                else:
                    await self._arrival(person)
                await self.client(person).put_vertex(vertex.id, vertex.label, vertex.props)
            finally:
                arrived.set()
                self._arriving.pop(vertex.id, None)
        for edge in edges:
            await self._arrival(edge.src, edge.dst)
        db = self.client(person)
        await gather(*(db.put_edge(edge.id, edge.src, edge.dst, edge.label, edge.props) for edge in edges))

    async def _arrival(self, *vertices: str) -> None:
        for vertex in vertices:
            if arriving := self._arriving.get(vertex):
                await arriving.wait()

    async def _home_by_country(self, insert: Insert) -> str:
        """The DC that `import` would choose, or any if it knows nothing of where the country or the DCs are."""
        city = next(edge.dst for edge in insert.edges if edge.label == "isLocatedIn")
        country = next(iter(await self._any.V(city).out("isPartOf").values("name")), None)
        wish = self._homing.wish(VertexRow(0, insert.person, "Person", {}, region=country))
        nearest_first = (self._any.topology.names[dc] for dc in (wish.dcs if wish else ()))
        return next((name for name in nearest_first if name in self._clients), self._any.dc)


class _Workload:
    """Each query is as likely as another. Once the update streams have run out, there are only queries."""

    def __init__(
        self, people: People, parameters: Mapping[str, list[tuple[Any, ...]]], inserts: Iterator[Insert], mix: Mix
    ) -> None:
        self._people, self._parameters, self._inserts, self._mix = people, parameters, inserts, mix
        self._random = Random(mix.seed)
        self._tallies = {name: Tally() for name in (*QUERIES, "insert")}

    def job(self, t: float) -> Job:
        random = self._random
        if random.random() < self._mix.writes and (insert := next(self._inserts, None)):
            return Job(False, None, partial(self._timed, "insert", self._people.insert, insert))
        name, slo_ms = random.choice(list(QUERIES)), random.choice(self._mix.slos_ms)
        arguments = random.choice(self._parameters[name])
        queries = Queries(self._people.client(f"Person:{arguments[0]}"), slo_ms)
        return Job(True, slo_ms, partial(self._timed, name, QUERIES[name], queries, *arguments))

    def summary(self) -> dict[str, dict[str, Any]]:
        """By operation, for those that were answered. Latency counts from when each was sent."""
        shown = "mean_latency_ms", "p50_ms", "p99_ms"
        return {
            name: {"answered": tally.requests} | {key: tally.summary()[key] for key in shown}
            for name, tally in self._tallies.items()
        }

    async def _timed(self, name: str, operation: Callable[..., Awaitable[Any]], *arguments: Any) -> None:
        loop = asyncio.get_running_loop()
        started = loop.time()
        await operation(*arguments)
        self._tallies[name].add(True, (loop.time() - started) * 1e3, None, None)  # A tally times reads alone.
