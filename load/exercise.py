"""A workload made to find bugs: many sessions racing on a few items, with every answer shown to the checker."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from random import Random

from ..actors.ids import new_id
from ..actors.messages.reads import Hello
from ..actors.messages.tree import Orders, Place
from ..actors.net.deadline import gather
from ..actors.net.node import Node, revive
from ..actors.net.operator import Operator
from ..actors.records import Key, Op, Record, Status, Write, edge_key, id_of, pack, vertex_key
from ..model.errors import Error, Unavailable
from ..model.items import pack_body, unpack_body
from ..model.topology import members
from ..runtime.client.async_client import AsyncClient
from ..runtime.client.floors import TOKEN_BYTES
from ..runtime.client.session import Session
from ..runtime.operate import census
from .driver import Job
from .history import History, Value

SESSIONS_PER_DC = 2
SLOS_MS = (100, 200, 300, 400)
_Client = tuple[int, Session]  # With the number that the history knows it by.


@dataclass(frozen=True)
class Shape:
    vertices: int
    edges: int
    reads: float  # Their share of the requests.
    pattern_edges: int  # The most that one read takes, with their ends.
    timeout_s: float
    prefix: str = ""
    deletes: float = 0.1  # Their share of the writes.
    hops: float = 0  # The share of requests before which a session moves to another DC, by its token.
    traversals: float = 0  # The share of requests that list a vertex's edges. With any, audits check those lists.
    new: float = 0  # The share of writes that make a vertex with a new id, which only audits touch again.
    bursts: float = 0  # The share of reads that a session makes together with two more, which then share a bundle.


class Exercise:
    def __init__(
        self, operator: Operator, shape: Shape, random: Random, new_node: Callable[[], Node] | None = None
    ) -> None:
        """With `new_node`, sessions do not learn from one another which DCs are lost."""
        self.history = History(partial(_since, operator.node.loop, operator.node.loop.time()))
        self.timeout_s = shape.timeout_s
        self._shape, self._random = shape, random
        self._operator, self._numbers = operator, count()
        self._sessions = [
            (next(self._numbers), Session(new_node() if new_node else operator.node, operator.config, dc))
            for dc in self._dcs * SESSIONS_PER_DC
        ]
        self._vertices = [vertex_key(self._id(f"v{i}")) for i in range(shape.vertices)]
        self._edges = {edge_key(self._id(f"e{i}")): self._two_vertices() for i in range(shape.edges)}
        self._edge_keys = list(self._edges)
        self._new: list[Key] = []
        self._values = count(1)
        self._last_seen: dict[Key, Record] = {}

    @property
    def _dcs(self) -> tuple[int, ...]:
        return members(self._operator.config.roster.seated)

    async def populate(self) -> None:
        for keys in (self._vertices, self._edge_keys):
            for start in range(0, len(keys), 200):
                await gather(*(self._write(self._any_session(), Op.PUT, key) for key in keys[start : start + 200]))

    def job(self, t: float) -> Job:
        random, session = self._random, self._any_session()
        if self._shape.traversals and random.random() < self._shape.traversals:
            return Job(True, None, partial(self._edges_at, session, self._popular(self._vertices), self.timeout_s))
        if random.random() < self._shape.reads:
            patterns = [self._pattern() for _ in range(3 if random.random() < self._shape.bursts else 1)]
            slo_ms = random.choice(SLOS_MS)
            strong = random.random() < 0.25
            return Job(
                True,
                None if strong else slo_ms,
                lambda: gather(*(self._read(session, keys, strong, slo_ms) for keys in patterns)),
            )
        if self._shape.new and random.random() < self._shape.new:
            self._new.append(key := vertex_key(f"{self._shape.prefix}n{len(self._new)}"))
            return Job(False, None, partial(self._write, session, Op.PUT, key))
        op = random.choices((Op.PUT, Op.UPDATE, Op.DELETE), (0.7 - self._shape.deletes, 0.3, self._shape.deletes))[0]
        return Job(
            False,
            None,
            partial(self._write, session, op, self._popular(random.choice((self._vertices, self._edge_keys)))),
        )

    async def meddle(self) -> None:
        """Order a few random copies made and dropped, and a home moved, with no regard for what is under way."""
        random, dc = self._random, self._random.choice(self._dcs)

        def some(keys: list[Key], most: int) -> list[tuple[Key, int]]:
            chosen = {self._popular(keys): None for _ in range(most)}
            return [(key, self._last_seen[key].home) for key in chosen if key in self._last_seen]

        drops, takes = (some(self._vertices, 3) + some(self._edge_keys, 3) for _ in range(2))
        moves = [(vertex, random.choice(self._dcs)) for vertex, home in some(self._vertices, 6) if home == dc]
        name = self._operator.config.topology.names[dc]
        with suppress(Error):
            await self._operator.node.call(name, Place({dc: Orders(drops, takes, moves)}), self.timeout_s)

    async def audit(self) -> None:
        """With no fault in force and no request in flight: every write must be there, and every copy right."""
        try:
            await self._operator.settle()
            await self.read_all()
            if self._shape.traversals:
                await self._check_adjacency()
            problems, _ = await census.check(self._operator)
        except Unavailable as error:
            self.history.violate("no_recovery", None, f"the store did not come to rest: {error}")
            return
        for problem in problems:
            self.history.violate("at_rest", None, problem)
        self.history.forget()

    async def read_all(self) -> None:
        await self._read(self._sessions[0], [*self._vertices, *self._edges, *self._new], True, math.inf, timeout_s=60)

    async def greet(self) -> None:
        """A session that has been idle may not know yet that its DC is gone."""
        await gather(*(session.request(lambda _: Hello(), 60) for _, session in self._sessions))

    async def clean_up(self) -> None:
        _, session = self._sessions[0]
        await session.write(
            [Write(Op.DELETE, key, session.dc, session.new_id()) for key in self._vertices], 120, is_heat=False
        )

    async def _read(
        self, client: _Client, keys: list[Key], strong: bool, slo_ms: float, timeout_s: float | None = None
    ) -> None:
        who, session = client
        floors = [self.history.begin_read(who, key) for key in keys]
        records, *_ = await session.read(keys, strong, slo_ms, timeout_s or self.timeout_s)
        for key, floor, record in zip(keys, floors, records, strict=True):
            value: Value = unpack_body(record.body)[1]["value"] if record and record.body else None
            self.history.read(who, key, floor, strong, record.version if record else 0, value)
            if record:
                self._last_seen[key] = record

    async def _edges_at(self, client: _Client, vertex: Key, timeout_s: float) -> list[str]:
        return await AsyncClient(client[1], timeout_s).V(id_of(vertex)).both_e().ids()

    async def _check_adjacency(self) -> None:
        records, *_ = await self._sessions[0][1].read(self._edge_keys, True, math.inf, 60)
        live = {id_of(key): edge for key, edge in zip(self._edge_keys, records, strict=True) if edge and edge.body}
        lists = await gather(*(self._edges_at(self._any_session(), vertex, 60) for vertex in self._vertices))
        for vertex, listed in zip(self._vertices, lists, strict=True):
            expected = sorted(id for id, edge in live.items() for end in (edge.src, edge.dst) if end == vertex)
            if sorted(listed) != expected:
                self.history.violate("at_rest", vertex, f"a traversal gives the edges {listed}, and not {expected}")

    async def _write(self, client: _Client, op: Op, key: Key) -> None:
        random, (who, session) = self._random, client
        value = None if op == Op.DELETE else next(self._values)
        body, ends, expect = None, (), None
        if op == Op.UPDATE:
            body = pack(((), {"value": value}))
        elif op == Op.PUT:
            body = pack_body(random.choice("aaab"), {"value": value})
            if key in self._edges:  # Now and then an id is tried between other ends, which may give it another home.
                ends = self._edges[key] if random.random() < 0.9 else self._two_vertices()
        if (seen := self._last_seen.get(key)) and random.random() < 0.2:
            expect = seen.version if seen.body else 0

        src, dst = ends or (None, None)
        write = Write(op, key, random.choice(self._dcs), session.new_id(), body, src, dst, expect)
        attempt = self.history.begin_write(key, value, expect, ends)
        horizon_ms = session.floors.horizon_ms
        ((status, detail),) = await session.write([write], self.timeout_s)
        if status == Status.DONE:
            version, _, existed = detail
            self.history.acknowledged(who, attempt, version, existed)
            if op == Op.DELETE and session.floors.horizon_ms > horizon_ms:
                attempt.ended = math.inf  # It was a hub, whose edges may still be going.
        elif isinstance(refusal := revive(*detail), Unavailable):
            raise refusal
        else:
            self.history.refused(attempt)

    def _any_session(self) -> _Client:
        random = self._random
        place = random.randrange(len(self._sessions))
        if self._shape.hops and random.random() < self._shape.hops:
            (who, last), successor = self._sessions[place], next(self._numbers)
            token = last.token(random.choice((0, 40, TOKEN_BYTES)))
            self.history.fork(who, successor)
            self._sessions[place] = (
                successor,
                Session(last.node, self._operator.config, random.choice(self._dcs), token),
            )
        return self._sessions[place]

    def _id(self, name: str) -> str:
        """Some are of the kind that the store chooses, unless they must be told from a user's."""
        if self._shape.prefix or self._random.random() < 0.7:
            return self._shape.prefix + name
        return new_id(self._operator.config, self._random.choice(self._dcs), self._random)

    def _pattern(self) -> list[Key]:
        edges = [self._popular(self._edge_keys) for _ in range(self._random.randint(1, self._shape.pattern_edges))]
        return list(dict.fromkeys([*(end for edge in edges for end in self._edges[edge]), *edges]))

    def _popular(self, keys: list[Key]) -> Key:
        return keys[int(len(keys) * self._random.random() ** 2)]

    def _two_vertices(self) -> tuple[Key, Key]:
        return self._random.choice(self._vertices), self._random.choice(self._vertices)


def _since(loop: asyncio.AbstractEventLoop, started: float) -> float:
    return loop.time() - started
