from collections import Counter

import pytest
from geolayer.model.items import Edge, Vertex
from geolayer.runtime.transfer import earlier_edges
from hypothesis import given
from hypothesis import strategies as st
from memory_store import MemoryStore

ROWS = st.lists(
    st.tuples(st.sampled_from("ab"), st.sampled_from("ab"), st.sampled_from([1, 2.5])), min_size=1, max_size=6
)


@pytest.mark.parametrize("most_to_visit", [0, 1000], ids=["scan", "traversal"])
@given(st.lists(ROWS, min_size=2, max_size=3), st.booleans())
def test_the_store_has_each_row_as_often_as_the_fullest_version_of_the_file(
    tmp_path_factory, most_to_visit, versions, undirected
):
    db, folder, expected = MemoryStore(), tmp_path_factory.mktemp("versions"), Counter()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(earlier_edges, "_MOST_SOURCES_TO_VISIT", most_to_visit)
        for rows in versions + versions[:1]:
            content = "src,dst,w\n" + "".join(f"{src},{dst},{w}\n" for src, dst, w in rows)
            before = len(db.edges)
            summary = db.load(folder, {"e.csv": content}, undirected=undirected)
            expected |= Counter(rows) | Counter((dst, src, w) for src, dst, w in rows if undirected)
            assert Counter((edge.src, edge.dst, edge.props["w"]) for edge in db.edges.values()) == expected
            assert summary.edges - summary.edges_already_stored == len(db.edges) - before


def test_edges_as_the_first_release_stored_them_are_found_and_get_the_columns_type(tmp_path):
    db = MemoryStore()
    old = [Edge("e0123456789ab-0", "a", "b", "", {"w": "1.5"}), Edge("e0123456789ab-1", "b", "a", "", {"w": "NA"})]
    db.put_many([Vertex("a", home="seoul"), Vertex("b", home="seoul")], old)
    db.load(tmp_path, {"e.csv": "src,dst,w\nb,a,NA\na,b,1.5\n"})
    assert {edge.id: edge.props for edge in db.edges.values()} == {old[0].id: {"w": 1.5}, old[1].id: {}}


def test_the_row_numbers_of_r_and_pandas_make_no_edge_new(tmp_path):
    db = MemoryStore()
    db.load(tmp_path, {"e.csv": ",src,dst\n0,a,b\n1,b,c\n"})
    db.load(tmp_path, {"e.csv": ",src,dst\n0,b,c\n"})
    assert db.ends == [("a", "b"), ("b", "c")]


def test_an_edge_with_an_id_of_its_own_stands_for_no_other(tmp_path):
    db = MemoryStore()
    db.load(tmp_path, {"e.csv": "id,src,dst\nk,a,b\n"})
    db.load(tmp_path, {"e.csv": "src,dst\na,b\n"})
    db.load(tmp_path, {"e.csv": "id,src,dst\nl,a,b\n,b,a\n"})
    assert Counter(db.ends) == {("a", "b"): 3, ("b", "a"): 1}
