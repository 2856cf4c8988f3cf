"""Random writes to a store and to a networkx graph alike, and reads that must agree."""

import networkx as nx
from geolayer import Edge, Vertex


class Mirror:
    def __init__(self, clients, random, prefix=""):
        self.clients, self.random, self.prefix = clients, random, prefix
        self.graph = nx.MultiDiGraph()
        self.ends = {}
        self.vertex_ids = [f"{prefix}v{i}" for i in range(30)]
        self.edge_ids = [f"{prefix}e{i}" for i in range(80)]

    async def fill(self):
        names = [client.dc for client in self.clients]
        vertices = [Vertex(v, "A", {"n": 0}, self.random.choice(names)) for v in self.vertex_ids]
        edges = [Edge(e, *self.random.choices(self.vertex_ids, k=2), "x", {"n": 0}) for e in self.edge_ids]
        await self.clients[0].put_many(vertices, edges)
        self.graph.add_nodes_from(self.vertex_ids, n=0)
        for edge in edges:
            self._add_edge(edge.id, edge.src, edge.dst, 0)

    async def write(self, db):
        random, n = self.random, self.random.randrange(10**6)
        vertex, edge, roll = random.choice(self.vertex_ids), random.choice(self.edge_ids), random.random()
        ends = self._ends(edge)
        if roll < 0.06:
            assert await db.delete_vertex(vertex) == (vertex in self.graph)
            self.graph.remove_nodes_from([vertex])
        elif roll < 0.2:
            assert await db.delete_edge(edge) == bool(ends)
            if ends:
                self.graph.remove_edge(*ends, edge)
        elif roll < 0.55 or not self.graph:
            await db.put_vertex(vertex, "A", {"n": n})
            self.graph.add_node(vertex, n=n)
        else:
            ends = ends or random.choices(list(self.graph), k=2)
            await db.put_edge(edge, *ends, "x", {"n": n})
            self._add_edge(edge, *ends, n)

    async def compare(self, db, consistency="session"):
        found = await db.read(self.vertex_ids, self.edge_ids, consistency=consistency, slo_ms=100)
        assert {v.id: v.props for v in found.vertices.values()} == dict(self.graph.nodes(data=True))
        assert {(e.src, e.dst, e.id): e.props["n"] for e in found.edges.values()} == nx.get_edge_attributes(
            self.graph, "n"
        )
        vertex = self.random.choice(self.vertex_ids)
        expected = [u for u, _ in self.graph.in_edges(vertex)] if vertex in self.graph else []
        assert sorted(await db.V(vertex, consistency=consistency).in_().ids()) == sorted(expected)
        return found

    def _add_edge(self, edge, src, dst, n):
        self.graph.add_edge(src, dst, edge, n=n)
        self.ends[edge] = src, dst

    def _ends(self, edge):
        return self.ends[edge] if edge in self.ends and self.graph.has_edge(*self.ends[edge], edge) else None
