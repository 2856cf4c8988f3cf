"""Exchanging graphs with networkx. Labels and homes travel as attributes, beside the properties."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx

from ...model.errors import InvalidInput
from ...model.formats.graphs.options import ImportOptions
from ...model.formats.graphs.source import EdgeRow, Source, Sources, VertexRow
from ...model.items import Edge, Props, Vertex, plain_body
from .graph import StoredGraph
from .importer import ImportSummary, import_sources


def to_networkx(db: StoredGraph, label_attr: str = "label", home_attr: str = "dc") -> nx.MultiDiGraph:
    """The whole graph, with each edge under its id as key."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(
        (vertex.id, _attributes(vertex, {label_attr: vertex.label, home_attr: vertex.home}))
        for vertex in db.scan_vertices()
    )
    for edge in db.scan_edges():
        if edge.src not in graph or edge.dst not in graph:  # That end has just been made or deleted.
            continue
        graph.add_edge(edge.src, edge.dst, edge.id)
        graph.edges[edge.src, edge.dst, edge.id].update(_attributes(edge, {label_attr: edge.label}))
    return graph


def from_networkx(db: StoredGraph, graph: nx.Graph, label_attr: str = "label", home_attr: str = "dc") -> ImportSummary:
    """Import a graph as files are imported. Nodes become `str(node)`, and an undirected edge goes both ways.

    A multigraph's keys become the edges' ids if they are all distinct text.
    """

    def vertices() -> Iterator[VertexRow]:
        for position, (node, attributes) in enumerate(graph.nodes(data=True), 1):
            props = dict(attributes)
            label, dc = _text(props.pop(label_attr, None)), _text(props.pop(home_attr, None))
            yield VertexRow(position, str(node), label, _plain(props, f"node {node!r}"), dc or None)

    def keyed_edges() -> Iterator[tuple[Any, Any, Any, Mapping[str, Any]]]:
        if isinstance(graph, nx.MultiGraph):
            return iter(graph.edges(keys=True, data=True))
        return ((src, dst, None, attributes) for src, dst, attributes in graph.edges(data=True))

    keys = Counter(key for _, _, key, _ in keyed_edges())
    keys_are_ids = all(isinstance(key, str) and count == 1 for key, count in keys.items())

    def edges() -> Iterator[EdgeRow]:
        for position, (src, dst, key, attributes) in enumerate(keyed_edges(), 1):
            props = dict(attributes)
            edge, label = key if keys_are_ids else None, _text(props.pop(label_attr, None))
            props = _plain(props, f"edge from {src!r} to {dst!r}")
            yield EdgeRow(position, edge, str(src), str(dst), label, props, undirected=not graph.is_directed())

    sources = Sources(
        [Source("the graph's", "networkx nodes", {}, vertices, len(graph), "node")],
        [Source("the graph's", "networkx edges", {}, edges, keys.total(), "edge")],
    )
    return import_sources(db, sources, ImportOptions(ids="as-written"))


def _attributes(item: Vertex | Edge, own: Props) -> Props:
    if clashes := own.keys() & item.props.keys():
        raise InvalidInput(f"{item.id!r} has a property {clashes.pop()!r}; pass another label_attr or home_attr")
    return item.props | {name: value for name, value in own.items() if value}


def _plain(props: Props, owner: str) -> Props:
    try:
        return plain_body(None, props)[1]
    except InvalidInput as error:
        raise InvalidInput(f"the graph's {owner}: {error}") from None


def _text(value: object) -> str:
    """A label or a home. pandas leaves NaN or NA where there is none."""
    is_missing = value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>"))
    return "" if is_missing else str(value)
