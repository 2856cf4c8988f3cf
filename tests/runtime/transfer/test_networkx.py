import networkx as nx
import numpy as np
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.items import Edge, Vertex
from geolayer.runtime.transfer.networkx import from_networkx, to_networkx
from memory_store import MemoryStore


def test_a_graph_survives_the_trip_to_networkx_and_back():
    db, copy = MemoryStore(), MemoryStore()
    db.put_many(
        [Vertex("a", "Person", {"age": 0}, "seoul"), Vertex("b", home="london")],
        [Edge("k1", "a", "b", "knows", {"key": 1}), Edge("k2", "a", "b"), Edge("k3", "b", "b")],
    )
    from_networkx(copy, to_networkx(db))
    assert (copy.vertices, copy.edges) == (db.vertices, db.edges)


def test_an_undirected_graph_is_stored_in_both_directions():
    db, graph = MemoryStore(), nx.karate_club_graph()
    graph.nodes[0]["position"] = np.array([0.5, 1])
    from_networkx(db, graph, label_attr="club")
    assert sorted(db.ends) == sorted((str(src), str(dst)) for src, dst in graph.to_directed().edges)
    assert (db.vertices["0"].label, db.vertices["0"].props) == ("Mr. Hi", {"position": [0.5, 1]})


def test_nodes_that_would_share_an_id_are_refused():
    with pytest.raises(InvalidInput, match="node 2: the vertex '1'"):
        from_networkx(MemoryStore(), nx.DiGraph([(1, "1")]))


def test_a_property_is_never_hidden_by_the_label():
    db = MemoryStore()
    db.put_many([Vertex("a", "Album", {"label": "Blue Note"}, "seoul")])
    with pytest.raises(InvalidInput, match="label_attr"):
        to_networkx(db)
    assert to_networkx(db, label_attr="kind").nodes["a"] == {"label": "Blue Note", "kind": "Album", "dc": "seoul"}


def test_missing_labels_are_none_and_dates_are_text():
    db, graph = MemoryStore(), nx.DiGraph()
    graph.add_node("a", label=None, dc=np.nan, born=np.datetime64("1990-01-02", "ns"))
    graph.add_edge("a", "a", label=np.nan, hops=[np.int64(2)])
    from_networkx(db, graph)
    stored = [(item.label, item.props) for item in (*db.vertices.values(), *db.edges.values())]
    assert stored == [("", {"born": "1990-01-02T00:00:00"}), ("", {"hops": [2]})]
