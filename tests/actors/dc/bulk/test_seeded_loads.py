"""Small imports under the fault seeds' disasters, while other writers move, copy, make and delete the same items."""

import asyncio
import logging
from collections import Counter
from contextlib import suppress
from functools import partial
from random import Random

import numpy as np
import pytest
from geolayer.actors.dc.bulk import loader, pace, storing
from geolayer.actors.messages.tree import Orders, Place
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.actors.records import edge_key, vertex_key
from geolayer.load.disasters import Disasters
from geolayer.load.seeds import _random_config
from geolayer.model.errors import Error, NotFound, Unavailable
from geolayer.model.items import Edge, Vertex, pack_body
from geolayer.model.topology import members
from geolayer.runtime.client.async_client import AsyncClient
from geolayer.runtime.client.session import Session
from geolayer.runtime.operate import census
from geolayer.runtime.operate.amendments import unsteady, until
from geolayer.runtime.operate.virtual_store import VirtualStore
from geolayer.runtime.transfer.loading import send
from geolayer.runtime.transfer.runs import PackedRun
from lockstep import run_of

SEEDS = range(10)  # Each takes about a second.
STORM_S, ROUNDS, RUN_ITEMS = 12, 3, 2


class Import:
    """In each round it loads a few vertices and then edges, and puts what the homes leave, as `GraphWriter` does."""

    def __init__(self, store, grown, random):
        self.store, self.random, self.operator = store, random, Operator(store.client(), store.config)
        self.disasters = Disasters(store, self.operator, grown, random)
        # With a DC fewer, a residency rule may leave a vertex no second place.
        barred = ("retire", "give up") if store.config.topology.residency else ()
        kinds = [kind for kind in self.disasters.kinds if kind not in barred]
        self.disasters.kinds = [*kinds, random.choice(("outage", "doom", "aim"))]
        self.disasters._rare += (b"Link", b"Link", b"Claim")
        self.loaded, self.put, self.deleted = Counter(), set(), set()
        self.tampered = set()  # Edges that somebody has tried to delete.

        topology = store.config.topology
        self.index = topology.index

        def vertex(id, by):
            home, label = random.randrange(len(topology.dcs)), random.choice("aab")
            label = label if topology.allowed(label, {}, home) >> home & 1 else "a"
            return Vertex(id, label, {"by": by}, topology.names[home])

        self.old = [vertex(f"old{n}", "writer") for n in range(6)]
        self.doomed = {each.id for each in self.old[:2]}
        self.vertices, self.rounds, self.rivals = {each.id: each for each in self.old}, [], []
        for turn in range(ROUNDS):
            new = [vertex(f"v{turn}-{n}", "import") for n in range(6)]
            self.vertices |= {each.id: each for each in new}
            self.rivals += [vertex(new[0].id, "writer")]
            ids = list(self.vertices)
            edges = [Edge(f"e{turn}-{n}", random.choice(ids), random.choice(ids), "a", {"n": n}) for n in range(24)]
            self.rounds.append(([*new, vertex(random.choice(self.old[2:]).id, "import")], edges))
        self.edges = {edge.id: edge for _, edges in self.rounds for edge in edges}

    def client(self):
        config = self.store.latest
        return AsyncClient(Session(self.disasters.client(), config, self.random.choice(members(config.live)), None), 8)

    async def insist(self, call):
        for _ in range(20):
            with suppress(Unavailable):
                return await call(self.client())
            await asyncio.sleep(1)
        return await call(self.client())

    def shares(self, items):
        def home(id):
            return self.index(self.vertices[id].home)

        def run(rows):
            some = [items[row] for row in rows]
            bodies = [pack_body(each.label, each.props) for each in some]
            if type(some[0]) is Vertex:
                return PackedRun(np.array(rows), run_of([vertex_key(each.id) for each in some], bodies))
            ends = [vertex_key(each.src) for each in some], [vertex_key(each.dst) for each in some]
            hints = bytes(home(each.dst) for each in some)
            return PackedRun(np.array(rows), run_of([edge_key(each.id) for each in some], bodies, *ends, hints))

        by_home = {}
        for row, item in enumerate(items):
            by_home.setdefault(self.index(item.home) if type(item) is Vertex else home(item.src), []).append(row)
        return {
            dc: [run(rows[at : at + RUN_ITEMS]) for at in range(0, len(rows), RUN_ITEMS)]
            for dc, rows in by_home.items()
        }

    async def insert(self, item, db):
        if type(item) is Edge:
            return await db.put_many(edges=[item], overwrite=False)
        topology, lost = self.store.latest.topology, self.store.latest.lost
        if lost >> self.index(item.home) & 1:
            dcs = (dc for dc in members(self.store.latest.live) if topology.allowed(item.label, {}, dc) >> dc & 1)
            item = Vertex(item.id, item.label, item.props, topology.names[next(dcs)])
        return await db.put_many([item], overwrite=False)

    async def put_one(self, item):
        self.put.add(item.id)
        try:
            await self.insist(partial(self.insert, item))
        except NotFound:
            assert self.doomed & {item.src, item.dst}

    async def write(self):
        for items in (items for both in self.rounds for items in both):
            left = (await self.insist(lambda db, items=items: send(db._open(), self.shares(items)))).tolist()
            self.loaded.update(item.id for row, item in enumerate(items) if row not in left)
            await asyncio.gather(*(self.put_one(items[row]) for row in left))

    async def meddle(self, after_s):
        await asyncio.sleep(after_s)
        random, config = self.random, self.store.latest
        dc, other = (random.choice(members(config.live)) for _ in range(2))
        with suppress(Error):
            found = await self.client().read(list(self.vertices), list(self.edges))
            vertices = [(vertex_key(each.id), config.topology.index(each.home)) for each in found.vertices.values()]
            if (kind := random.random()) < 0.3 and found.edges:
                self.tampered.add(id := random.choice(list(found.edges)[-12:]))
                await self.client().delete_edge(id)
                self.deleted.add(id)
            elif kind < 0.6 and dc != other:
                moves = [(key, other) for key, home in vertices if home == dc][-2:]
                await self.operator.ask(config.topology.names[dc], Place({dc: Orders(moves=moves)}), timeout_s=5)
            else:
                takes = [each for each in vertices if each[1] != dc and random.random() < 0.5]
                await self.operator.ask(config.topology.names[dc], Place({dc: Orders(takes=takes)}), timeout_s=5)

    async def later(self, call):
        await asyncio.sleep(self.random.uniform(0, STORM_S / 2))
        await self.insist(call)

    async def play(self):
        random, operator = self.random, self.operator
        await self.insist(lambda db: db.put_many(self.old))
        await asyncio.gather(
            self.disasters.inflict(STORM_S),
            *(self.write() for _ in range(random.choice((1, 1, 2)))),
            *(self.meddle(random.uniform(0, 1.5 * STORM_S)) for _ in range(16)),
            *(self.later(lambda db, id=id: db.delete_vertex(id)) for id in sorted(self.doomed)),
            *(self.later(partial(self.insert, each)) for each in self.rivals),
        )
        await asyncio.sleep(self.store.network.max_delay_s)
        await until(operator, lambda stats: unsteady(operator.config, stats), poll_s=1, stalled_silences=15)
        self.disasters.replay(1)
        await asyncio.sleep(2)
        await operator.settle()

    async def audit(self):
        assert (await census.check(self.operator))[0] == []
        db = self.client()
        found = await db.read(list(self.vertices), list(self.edges), consistency="strong")
        assert found.vertices.keys() == self.vertices.keys() - self.doomed
        contested = {each.id for each in self.rivals}
        for id, vertex in found.vertices.items():
            if id not in contested or self.loaded[id]:
                assert (vertex.label, vertex.props) == (self.vertices[id].label, self.vertices[id].props), id

        whole = {id for id, edge in self.edges.items() if not self.doomed & {edge.src, edge.dst}}
        assert whole - self.tampered <= found.edges.keys() <= whole
        for id, edge in found.edges.items():
            assert (edge.src, edge.dst, edge.props) == (self.edges[id].src, self.edges[id].dst, self.edges[id].props)
        ends = db.V(*found.vertices, consistency="strong")
        assert sorted(await ends.in_e().ids()) == sorted(await ends.out_e().ids()) == sorted(found.edges)

        if "age" not in self.disasters.kinds:  # Otherwise a deleted id is soon unused again.
            assert set(self.loaded.values()) <= {1}
            assert not (self.deleted - self.put) & found.edges.keys()
            items = (*found.vertices.values(), *found.edges.values())
            assert {each.version for each in items if each.id not in self.tampered} == {1}


@pytest.mark.parametrize("seed", SEEDS)
def test_an_import_under_faults_leaves_what_single_writes_would(seed, tmp_path, monkeypatch, caplog):
    config, grown = _random_config(random := Random(seed))
    for module in (loader, storing):
        monkeypatch.setattr(module, "RUN_ITEMS", RUN_ITEMS)
    for name in ("IDLE_ROWS", "SERVING_ROWS", "BACKED_UP_ROWS"):  # A step has one run, a few, or all.
        monkeypatch.setattr(pace, name, random.choice((2, 5, 100)))

    async def main():
        with VirtualStore(config, tmp_path, seed) as store:
            run = Import(store, grown, random)
            await run.play()
            await run.audit()
            assert run.loaded

    run_virtual(main())
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING] == []
