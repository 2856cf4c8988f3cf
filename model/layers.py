"""The latency-aware layer tree (Section IV of the GeoLayer paper).

The paper merges components of the data graph, which may be disconnected. This tree is built on DCs and links instead,
so it always has one root and does not change with the data. A layer does not bound latency: a cluster is a connected
component, and two of its DCs may be further apart than its layer's interval.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

from .topology import Topology


@dataclass(frozen=True)
class Cluster:
    """A node of the tree: one DC at layer 0, and above it the DCs that one bridge subgraph joins."""

    name: str
    layer: int
    dcs: tuple[int, ...]
    site: int  # The most central DC, where the cluster's actor runs.
    children: tuple["Cluster", ...] = ()

    @cached_property
    def mask(self) -> int:
        return sum(1 << dc for dc in self.dcs)

    def walk(self) -> Iterator["Cluster"]:
        """This node and all below it, parents first."""
        yield self
        for child in self.children:
            yield from child.walk()

    def path(self, dc: int) -> tuple["Cluster", ...]:
        """The nodes from the leaf of `dc` up to this one."""
        below = next((child.path(dc) for child in self.children if dc in child.dcs), ())
        return (*below, self)


def layer_of(latency_ms: float, layer_ms: float) -> int:
    """Layer k holds the latencies in [(k - 1) * layer_ms, k * layer_ms)."""
    return int(latency_ms // layer_ms) + 1


@lru_cache(maxsize=16)
def layer_tree(topology: Topology) -> Cluster:
    """Definition 2: add each layer's links in turn, and make a cluster wherever they merge components."""
    import networkx as nx  # Slow to import, and most users of `Cluster` are handed a finished tree.

    links: dict[int, list[tuple[int, int]]] = {}
    for a, b in combinations(range(len(topology.dcs)), 2):
        links.setdefault(layer_of(topology.rtt_ms[a][b], topology.layer_ms), []).append((a, b))

    tops = [Cluster(name, 0, (dc,), dc) for dc, name in enumerate(topology.names)]
    if len(tops) == 1:
        return _join(topology, 1, tops)
    network = nx.empty_graph(len(tops))
    for layer in sorted(links):
        network.add_edges_from(links[layer])
        groups = [[top for top in tops if top.site in part] for part in nx.connected_components(network)]
        tops = [group[0] if len(group) == 1 else _join(topology, layer, group) for group in groups]
    return tops[0]


def _join(topology: Topology, layer: int, children: list[Cluster]) -> Cluster:
    dcs = tuple(sorted(dc for child in children for dc in child.dcs))
    site = min(dcs, key=lambda dc: sum(topology.rtt_ms[dc][other] for other in dcs))
    return Cluster(f"L{layer}:{topology.names[site]}", layer, dcs, site, tuple(children))
