import csv
import math

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.items import Edge, Vertex
from geolayer.runtime.transfer.exporter import export_folder
from geolayer.runtime.transfer.importer import import_paths
from hypothesis import example, given
from hypothesis import strategies as st
from memory_store import MemoryStore

AWKWARD = ["=1+1", "+a", "-a", "@a", "\ta", "01", "9007199254740993", "1e5", "1/2", "TRUE", "SEPT2", "'a", "# a"]

texts = st.text(max_size=8) | st.sampled_from([*AWKWARD, "a ", "a\r\nb", '"', "id", "$bytes", "$$", "sep=;"])
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary() | texts
values = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(texts, inner), max_leaves=5)
bodies = st.tuples(texts, st.dictionaries(texts, values, max_size=3))


@given(st.dictionaries(texts.filter(bool), bodies, max_size=4))
@example({"a ": ("", {"id": None, "dc": "", "x": {"$bytes": "AA=="}, "y": [b"", -math.inf, math.nan, 1.0, 1, True]})})
@example({text: (text, {}) for text in AWKWARD})
def test_an_export_is_read_back_whole(tmp_path_factory, items):
    folder, db, copy = tmp_path_factory.mktemp("export"), MemoryStore(), MemoryStore()
    db.put_many(
        [Vertex(item, *body, home=db.topology.names[n % 8]) for n, (item, body) in enumerate(items.items())],
        [Edge(item, item, min(items), *body) for item, body in items.items()],
    )
    export_folder(db, folder)
    import_paths(copy, [folder])
    assert repr((copy.vertices, copy.edges)) == repr((db.vertices, db.edges))


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    db = MemoryStore()
    db.put_many([Vertex(text, home="seoul") for text in (*AWKWARD, "alice", "42")])
    export_folder(db, tmp_path)
    with open(tmp_path / "vertices.csv", newline="") as file:
        assert [row["id"] for row in csv.DictReader(file)] == [*(f"'{text}" for text in AWKWARD), "alice", "42"]


def test_an_export_is_still_read_after_columns_are_moved_and_added(tmp_path):
    db = MemoryStore()
    vertices = """props_json,score,ID,dc,label\n"{""age"":31}",7,'01,seoul,Person\n"""
    db.load(tmp_path, {"vertices.csv": vertices, "edges.csv": "label,id,dst,src,props_json,remark\n,k,'01,'01,,\n"})
    assert db.vertices == {"01": Vertex("01", "Person", {"age": 31, "score": 7}, "seoul")}
    assert db.edges == {"k": Edge("k", "01", "01", home="seoul")}


def test_an_export_that_lost_a_column_is_said_to_be_a_plain_table(tmp_path):
    summary = MemoryStore().load(tmp_path, {"vertices.csv": "id,dc,props_json\na,seoul,{}\n"})
    assert "props_json is read as plain text" in summary.notes[0]


def test_an_earlier_export_is_replaced_only_on_request(tmp_path):
    db = MemoryStore()
    export_folder(db, tmp_path)
    db.put_many([Vertex("a", home="seoul")])
    with pytest.raises(InvalidInput, match="--overwrite"):
        export_folder(db, tmp_path)
    assert export_folder(db, tmp_path, overwrite=True).vertices == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["edges.csv", "vertices.csv"]
