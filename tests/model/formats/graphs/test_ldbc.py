import re
from collections import Counter

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.runtime.transfer.importer import import_paths
from memory_store import MemoryStore

BASIC = {
    "place_0_0.csv": "id|name\n1|Japan\n2|Osaka\n",
    "place_isPartOf_place_0_0.csv": "Place.id|Place.id\n2|1\n",
    "person_0_0.csv": "id|firstName|birthday|creationDate\n1|007|1970-01-02|1970-01-01T00:00:01.500+0000\n",
    "person_email_emailaddress_0_0.csv": "Person.id|email\n1|a@example.org\n1|b@example.org\n",
    "person_isLocatedIn_place_0_0.csv": "Person.id|Place.id\n1|2\n",
    "post_0_0.csv": 'id|language|content|length\n1|ja|"Hi |0\n',
    "post_1_0.csv": "id|language|content|length\n2|||0\n",
    "post_hasCreator_person_0_0.csv": "Post.id|Person.id\n1|1\n2|1\n",
}


def test_ldbc_text_is_kept_whole_and_dates_become_milliseconds(tmp_path):
    db = MemoryStore()
    db.load(tmp_path, BASIC)
    assert db.vertices["Person:1"].props == {
        "firstName": "007",
        "birthday": 86_400_000,
        "creationDate": 1500,
        "email": ["a@example.org", "b@example.org"],
    }
    assert db.vertices["Post:1"].props == {"language": "ja", "content": '"Hi ', "length": 0}
    assert {db.vertices[vertex].home for vertex in ("Person:1", "Post:1", "Post:2")} == {"seoul"}


@pytest.mark.parametrize(
    "edited",
    [
        {"post_0_0.csv": "# Checked\n" + BASIC["post_0_0.csv"] + "|||\n"},
        {"post_hasCreator_person_0_0.csv": "Person.id|Post.id\n1|1\n1|2\n|\n"},
        {"person_isLocatedIn_place_0_0.csv": "Person.id|Place.id|remark\n1|2|\n"},
        {"person_email_emailaddress_0_0.csv": "email|Person.id\na@example.org|1\nb@example.org|1\n"},
        {
            name: re.sub(r"[^|\n]+", lambda cell: '"' + cell[0].replace('"', '""') + '"', text)
            for name, text in BASIC.items()
        },
        {name: re.sub(r"\A.*", lambda header: header[0].upper(), text) for name, text in BASIC.items()},
    ],
    ids=["comment and empty row", "ends swapped", "column added", "list swapped", "quoted", "capitals"],
)
def test_edits_that_keep_the_meaning_keep_the_graph(tmp_path, edited):
    db, other = MemoryStore(), MemoryStore()
    db.load(tmp_path, BASIC)
    other.load(tmp_path, BASIC | edited)
    assert (other.vertices, other.edges) == (db.vertices, db.edges)


@pytest.mark.parametrize(
    ("content", "message"),
    [("Post.id| Person.id\n1| 1\n", "line 1: .* spaces around its bars"), ("Post.id|Person.id\n1|\n", "id is empty")],
)
def test_an_edge_to_a_mangled_id_is_refused_rather_than_given_a_new_vertex(tmp_path, content, message):
    with pytest.raises(InvalidInput, match=message):
        MemoryStore().load(tmp_path, {"post_hasCreator_person_0_0.csv": content})


def test_a_file_saved_with_commas_is_said_not_to_be_read_as_ldbc(tmp_path):
    summary = MemoryStore().load(tmp_path, {"person_0_0.csv": "id,firstName\n1,Ann\n"})
    assert "read as a plain table" in summary.notes[0]


def test_a_home_map_overrides_geography(tmp_path):
    db = MemoryStore()
    db.load(tmp_path, BASIC, home_map={"japan": "sydney"})
    assert db.vertices["Post:2"].home == "sydney"


def test_the_ldbc_test_data_is_read_whole_with_messages_at_their_authors(shared):
    db = MemoryStore()
    summary = import_paths(db, [shared / "data" / "snb-test"])
    labels = Counter(item.label for item in (*db.vertices.values(), *db.edges.values()))
    assert [labels[label] for label in ("Person", "knows", "Post", "Comment")] == [222, 825, 5924, 2218]
    assert db.vertices["Person:8796093022220"].props["language"] == ["es", "en"]
    authored = [edge for edge in db.edges.values() if edge.label == "hasCreator"]
    assert len(authored) == 5924 + 2218
    assert all(edge.home == db.vertices[edge.dst].home for edge in authored)
    assert "grouping" not in summary.homed_by
