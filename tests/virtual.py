"""Running a test against a whole store on virtual time."""

import asyncio
import inspect
import tempfile
from pathlib import Path

from geolayer.actors.config import Config, Controls
from geolayer.actors.dc.actor import DCActor
from geolayer.actors.dc.state.receipts import RECEIPT_MS
from geolayer.actors.dc.state.tables import Table
from geolayer.actors.messages.tree import Orders, Place
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.actors.records import edge_key, vertex_key
from geolayer.model.formats.topology_file import parse_topology, read_document
from geolayer.runtime.client.async_client import AsyncClient
from geolayer.runtime.metrics.status import summarize
from geolayer.runtime.operate import census
from geolayer.runtime.operate.amendments import unsteady, until
from geolayer.runtime.operate.failover import give_up
from geolayer.runtime.operate.virtual_store import VirtualStore

TWO_COPIES = {"min_copies": 2}  # London's backup is us-east, and Singapore and Beijing back each other up.


def now():
    return asyncio.get_running_loop().time()


class Bench:
    """A store on `alibaba-5`, with what tests need to prod it."""

    def __init__(self, store, folder, document=None):
        self.store, self.folder, self.document = store, folder, document

    def index(self, dc):
        return self.store.latest.topology.index(dc)

    @property
    def operator(self):
        return Operator(self.store.client(), self.store.latest)

    def client(self, dc, timeout_s=30):
        return AsyncClient(self.store.session(self.index(dc)), timeout_s)

    async def copy(self, dc, vertices=(), edges=()):
        found = await self.client(dc).read(vertices, edges)
        takes = [(vertex_key(v.id), self.index(v.home)) for v in found.vertices.values()]
        takes += [(edge_key(e.id), self.index(e.home)) for e in found.edges.values()]
        await self.operator.ask(dc, Place({self.index(dc): Orders(takes=takes)}))

    async def move(self, vertex, home, heir):
        await self.operator.ask(home, Place({self.index(home): Orders(moves=[(vertex_key(vertex), self.index(heir))])}))

    def isolate(self, dc, seconds):
        others = [other for other in range(len(self.store.latest.roster.seats)) if other != self.index(dc)]
        self.store.cut([self.index(dc)], others, seconds)
        self.store.cut(others, [self.index(dc)], seconds)

    def cut(self, sender, receiver, seconds):
        self.store.cut([self.index(sender)], [self.index(receiver)], seconds)

    def seat(self, dc):
        return self.store.latest.roster.seats[self.index(dc)]

    async def status(self):
        stats = await (operator := self.operator).stats()
        return summarize(operator.config, stats)

    async def when(self, condition):
        async with asyncio.timeout(120):
            while not condition():
                await asyncio.sleep(0.01)

    def lose_disk(self, dc):
        self.store.crash(dc)
        self.store.data_file(dc).unlink()

    async def until_steady(self):
        operator = self.operator
        await until(operator, lambda stats: unsteady(operator.config, stats), stalled_silences=10)

    def stall_log(self, home, dc):
        self.store.actors[home]._shipper._stream(self.index(dc)).resting = True

    async def fail_over(self, dc):
        if dc in self.store.actors:
            self.store.crash(dc)
        return await give_up(self.operator, 1 << self.index(dc))

    async def problems(self):
        await self.operator.settle()
        return (await census.check(self.operator))[0]

    def rows(self):
        """How many rows the DCs have in all, by table, but for their settings and heat."""
        views = [actor.storage.now for actor in self.store.actors.values() if isinstance(actor, DCActor)]
        sizes = {table.name: sum(view.size(table) for view in views) for table in Table}
        return {name: size for name, size in sizes.items() if size and name not in ("META", "HEAT")}

    async def age(self, times=1):
        """Each time, a receipt's life passes in logical time, and the DCs get a few seconds to act on that."""
        for _ in range(times):
            nodes = [actor.node for actor in self.store.actors.values()]
            later_ms = max(node.time.now_ms() for node in nodes) + RECEIPT_MS + 1000
            for node in nodes:
                node.time.witness(later_ms)
            await asyncio.sleep(4)

    async def until_listed(self):
        await asyncio.sleep(6 * self.store.config.tick_s)


def on_virtual_store(policy=None, topology=None, **settings):
    """Turns `async def test(bench, ...)` into a plain test. Placement is paused unless a policy is named."""
    document = read_document("alibaba-5") | (topology or {})
    config = Config(parse_topology(document), Controls(policy or "home", paused=not policy), **settings)

    def decorate(test):
        async def main(folder, arguments):
            with VirtualStore(config, folder) as store:
                await test(Bench(store, folder, document), **arguments)

        def run(**arguments):
            with tempfile.TemporaryDirectory() as folder:
                run_virtual(main(Path(folder), arguments))

        signature = inspect.signature(test)
        run.__signature__ = signature.replace(parameters=list(signature.parameters.values())[1:])
        return run

    return decorate
