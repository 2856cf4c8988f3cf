"""A store in two dicts that keeps the client's rules, for testing import and export without Ray."""

from dataclasses import replace
from types import SimpleNamespace

from geolayer.model.builtin_topologies import BUILTIN
from geolayer.model.errors import Conflict, NotFound
from geolayer.model.formats.graphs.options import ImportOptions
from geolayer.model.formats.topology_file import parse_topology
from geolayer.model.items import pack_body, unpack_body
from geolayer.runtime.transfer.importer import import_paths


class MemoryStore:
    def __init__(self, **settings):
        self.topology = parse_topology(BUILTIN["global-8"] | settings)
        self.vertices, self.edges = {}, {}

    def put_many(self, vertices=(), edges=(), overwrite=True):
        for vertex in vertices:
            stored = self.vertices.get(vertex.id)
            if overwrite or not stored:
                self.vertices[vertex.id] = _as_stored(vertex, (stored or vertex).home)
        for edge in edges:
            stored = self.edges.get(edge.id, edge)
            if edge.src not in self.vertices or edge.dst not in self.vertices:
                raise NotFound(edge.id)
            if (stored.src, stored.dst) != (edge.src, edge.dst):
                raise Conflict(edge.id)
            self.edges[edge.id] = _as_stored(edge, self.vertices[edge.src].home)

    def read(self, vertices=(), edges=(), consistency="session"):
        return SimpleNamespace(
            vertices={vertex: self.vertices[vertex] for vertex in vertices if vertex in self.vertices},
            edges={edge: self.edges[edge] for edge in edges if edge in self.edges},
        )

    def V(self, *ids, consistency="session"):
        leaving = [edge for edge in self.edges.values() if edge.src in ids]
        return SimpleNamespace(out_e=lambda: SimpleNamespace(items=lambda: leaving))

    def scan_vertices(self):
        return iter(self.vertices.values())

    def scan_edges(self):
        return iter(self.edges.values())

    def load(self, folder, files, **options):
        """Write files, given by name as text or bytes, and import them."""
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return import_paths(self, [folder / name for name in files], ImportOptions(**options))

    @property
    def ends(self):
        return [(edge.src, edge.dst) for edge in self.edges.values()]


def _as_stored(item, home):
    label, props = unpack_body(pack_body(item.label, item.props))
    return replace(item, label=label, props=props, home=home)
