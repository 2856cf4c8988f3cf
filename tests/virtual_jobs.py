"""A small store on virtual time, for running offline jobs in."""

from dataclasses import dataclass

from geolayer.actors.analytics.driver import analyze
from geolayer.actors.analytics.job import Job
from geolayer.actors.config import Config, Controls
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.model.builtin_topologies import BUILTIN
from geolayer.model.formats.topology_file import parse_topology
from geolayer.model.items import Edge, Vertex
from geolayer.runtime.client.async_client import AsyncClient
from geolayer.runtime.operate.virtual_crew import VirtualCrew
from geolayer.runtime.operate.virtual_store import VirtualStore


@dataclass
class Bench:
    store: VirtualStore
    db: AsyncClient
    operator: Operator
    crew: VirtualCrew

    async def load(self, vertices, edges, label=""):
        """Homes go round the DCs. An edge is (src, dst) or (src, dst, weight)."""
        names = self.db.topology.names
        await self.db.put_many(
            [Vertex(str(v), label, home=names[i % len(names)]) for i, v in enumerate(vertices)],
            [
                Edge(f"{label}{i}", str(u), str(v), props={"weight": rest[0]} if rest else {})
                for i, (u, v, *rest) in enumerate(edges)
            ],
        )

    async def run(self, algorithm, progress=None, **options):
        return await analyze(self.operator, self.crew, Job(algorithm, **options), progress)


def in_a_store(folder, test, **settings):
    """Run `test(bench)` on `alibaba-5`, with these settings changed and placement paused."""

    async def main():
        config = Config(parse_topology(BUILTIN["alibaba-5"] | settings), Controls(paused=True))
        with VirtualStore(config, folder) as store:
            operator = Operator(store.client(), config)
            return await test(Bench(store, AsyncClient(store.session(0)), operator, VirtualCrew(store)))

    return run_virtual(main())
