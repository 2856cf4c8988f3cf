"""The toy graphs, with their vertices dealt out to the DCs in turn."""

import gzip
import json
from itertools import cycle

import networkx as nx
from geolayer import Edge, Vertex

FILES = {"modern": "tinkerpop-modern.xml", "grateful": "grateful-dead.xml.gz", "sink": "tinkerpop-sink.json"}


def read_graph(path, dcs):
    homes = cycle(dcs)
    if path.suffix == ".json":
        return _adjacency_lists(path, homes)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        graph = nx.read_graphml(file, force_multigraph=True, edge_key_type=str)
    vertices = [Vertex(id, data.pop("labelV"), data, next(homes)) for id, data in graph.nodes(data=True)]
    for _, _, data in graph.edges(data=True):
        data.pop("id", None)
    for vertex in vertices:  # networkx reads an empty text as no value.
        if vertex.label == "song":
            vertex.props.setdefault("songType", "")
    return vertices, [Edge(id, u, v, data.pop("labelE"), data) for u, v, id, data in graph.edges(keys=True, data=True)]


def _adjacency_lists(path, homes):
    def id_of(typed):
        return str(typed["@value"])

    vertices, edges = [], []
    for row in map(json.loads, path.read_text().splitlines()):
        props = {name: values[0]["value"] for name, values in row["properties"].items()}
        vertices.append(Vertex(id_of(row["id"]), row["label"], props, next(homes)))
        for label, arcs in row.get("outE", {}).items():
            edges += [Edge(id_of(arc["id"]), vertices[-1].id, id_of(arc["inV"]), label) for arc in arcs]
    return vertices, edges
