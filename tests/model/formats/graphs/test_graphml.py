import networkx as nx
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.runtime.transfer.importer import import_paths
from memory_store import MemoryStore

DOCUMENT = """<?xml version="1.0" encoding="{}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key id="w" for="edge" attr.name="weight" attr.type="double"><default>1</default></key>
  <key id="n" for="node" attr.name="name" attr.type="string"/>
  <key id="g" for="node" yfiles.type="nodegraphics"/>
  <graph edgedefault="undirected">
    <edge id="k" source="a" target="b" directed="true"><data key="w">0</data></edge>
    <node id="a"><data key="n">Zoë &amp; co</data><data key="g"><y:Shape>round</y:Shape></data></node>
    <node id="b"/>
    <edge id="l" source="a" target="b"/>
  </graph>
</graphml>"""


@pytest.mark.parametrize(("declared", "actual"), [("UTF-8", "utf-8"), ("UTF-8", "utf-16"), ("windows-1252", "cp1252")])
def test_graphml_gives_defaults_types_and_directions(tmp_path, declared, actual):
    db = MemoryStore()
    db.load(tmp_path, {"g.xml": DOCUMENT.format(declared).encode(actual)})
    assert db.vertices["a"].props == {"name": "Zoë & co"}
    assert {edge.id: (edge.src, edge.props["weight"]) for edge in db.edges.values()} == {
        "k": ("a", 0),
        "l": ("a", 1),
        "l~reverse": ("b", 1),
    }


def test_a_multigraph_from_networkx_keeps_every_edge_although_its_ids_repeat(tmp_path):
    graph = nx.MultiDiGraph([("a", "b"), ("a", "b"), ("b", "b")])
    graph.add_node("a", label="Person", dc="seoul", age=0, active=False)
    nx.write_graphml(graph, tmp_path / "g.graphml.gz")
    db = MemoryStore()
    import_paths(db, [tmp_path])
    vertex = db.vertices["a"]
    assert (vertex.label, vertex.home, vertex.props) == ("Person", "seoul", {"age": 0, "active": False})
    assert db.ends == list(graph.edges())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<node id="b"/>', "", "line 7: no vertex file has the id 'b'"),
        (">0<", ">heavy<", "line 7: weight is 'heavy'"),
        ('<node id="b"/>', "<hyperedge/>", "line 9: a hyperedge cannot be stored"),
        ("</graphml>", "", "line 12: not valid XML"),
        ("<graphml ", '<!DOCTYPE graphml [<!ENTITY a "b">]><graphml ', "declares the entity 'a'"),
    ],
)
def test_bad_graphml_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InvalidInput, match=message):
        MemoryStore().load(tmp_path, {"g.graphml": DOCUMENT.format("UTF-8").replace(old, new)})
