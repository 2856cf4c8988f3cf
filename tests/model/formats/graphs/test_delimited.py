import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.items import pack_body
from geolayer.runtime.transfer.importer import import_paths
from memory_store import MemoryStore


@pytest.fixture
def db():
    return MemoryStore()


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2   3\n3\t3",
        "# Nodes: 3\r\n# FromNodeId\tToNodeId\r\n1\t2\r\n2\t3\r\n3\t3",
        "% sym unweighted\n#my graph\n#Edges: 3\n1 2 # the first\n2 3\n3 3\n",
        "1;2\n2;3\n\n3;3\n",
        "From,To\n1,2\n2,3\n3,3\n",
        "Friends of 2020\n\nsource target\n1 2\n2 3\n3 3\n",
        "Target ID|Source ID\n2|1\n3|2\n3|3\n",
        "#dst,src\n2,1\n3,2\n3,3\n",
    ],
)
def test_edge_lists_and_tables_give_the_same_edges_with_the_same_ids(db, tmp_path, content):
    db.load(tmp_path, {"clean.txt": "1 2\n2 3\n3 3\n"})
    db.load(tmp_path, {"saved.txt": content})
    assert db.ends == [("1", "2"), ("2", "3"), ("3", "3")]


@pytest.mark.parametrize("header", ["", "source,target\n"])
def test_ids_are_kept_as_written(db, tmp_path, header):
    ends = [("#tag", "c#"), ("01", "1"), ("1.0", "NA"), ("9007199254740993", "9007199254740992"), ("%x", "null")]
    summary = db.load(tmp_path, {"e.csv": header + "".join(f"{src},{dst}\n" for src, dst in ends)})
    assert db.ends == ends
    assert any("start like a comment" in note for note in summary.notes)


def test_a_row_that_looks_like_a_header_can_be_kept(db, tmp_path):
    db.load(tmp_path, {"e.csv": "source,target\ntarget,source\n"}, no_header=True)
    assert db.ends == [("source", "target"), ("target", "source")]


def test_rows_that_start_like_comments_can_be_skipped(db, tmp_path):
    db.load(tmp_path, {"e.csv": "#a,b\nc,d\n#e,f\n"}, comments=True)
    assert db.ends == [("c", "d")]


def test_a_column_gets_the_narrowest_type_that_loses_nothing(db, tmp_path):
    content = "id,age,score,zip,ok,serial,note\na,0,1,01234,TRUE,123456789012345678901,NA\nb,,2.5,99999,false,1,\n"
    db.load(tmp_path, {"v.csv": content})
    assert repr(db.vertices["a"].props) == repr(
        {"age": 0, "score": 1.0, "zip": "01234", "ok": True, "serial": "123456789012345678901", "note": "NA"}
    )
    assert db.vertices["b"].props == {"score": 2.5, "zip": "99999", "ok": False, "serial": "1"}


def test_ambiguous_numbers_stay_text_and_the_summary_says_why(db, tmp_path):
    summary = db.load(tmp_path, {"v.csv": "id;w;x;y;z\na;1,5;1,234;4.500;few\nb;1,234;7;7;7\n"})
    assert db.vertices["a"].props == {"w": 1.5, "x": "1,234", "y": "4.500", "z": "few"}
    assert [note.partition("the column ")[2].partition("; --type")[0] for note in summary.notes[:3]] == [
        "'x' is text, because line 2 has '1,234', which may be thousands or a fraction",
        "'y' is text, because line 2 has '4.500', which may be thousands or a fraction",
        "'z' is text, because line 2 has 'few'",
    ]


def test_neo4j_headers_give_types_labels_and_id_spaces(db, tmp_path):
    files = {
        "people.csv": "key:ID(Person),age:int,zip:string,tags:int[],x:IGNORE,:LABEL\n1,0,7,1;2,no,Person;Actor\n",
        "films.csv": ":ID(Film),label,:LABEL\n1,Indie,Film\n",
        "roles-part1.csv": "1,1,ACTED_IN,2\n",
        "roles_header.csv": ":START_ID(Person),:END_ID(Film),:TYPE,pay:double\n",
    }
    db.load(tmp_path, files)
    person, film, [role] = db.vertices["Person:1"], db.vertices["Film:1"], db.edges.values()
    assert person.props == {"key": "1", "age": 0, "zip": "7", "tags": [1, 2], "labels": ["Person", "Actor"]}
    assert (person.label, film.label, film.props) == ("Person", "Film", {"label": "Indie"})
    assert (role.src, role.dst, role.label, role.props) == ("Person:1", "Film:1", "ACTED_IN", {"pay": 2.0})


def test_a_spreadsheets_sum_is_noticed_in_an_id_space_too(db, tmp_path):
    summary = db.load(tmp_path, {"v.csv": ":ID(Person),age:int\na,1\nb,2\nTotal,3\n"})
    assert "'Person:Total' may be a spreadsheet's sum" in summary.notes[0]


def test_each_folder_keeps_its_own_header_file(db, tmp_path):
    for folder in ("nodes", "links"):
        (tmp_path / folder).mkdir()
    nodes = {"nodes/header.csv": ":ID,name\n", "nodes/part1.csv": "a,Ann\nb,Bo\n"}
    db.load(tmp_path, nodes | {"links/header.csv": ":START_ID,:END_ID\n", "links/part1.csv": "a,b\n"})
    assert (db.vertices["a"].props, db.ends) == ({"name": "Ann"}, [("a", "b")])


def test_options_name_the_columns_the_code_page_and_the_labels(db, tmp_path):
    files = {"v.csv": "name\nZoë\nJosé\n".encode("cp1252"), "e.csv": "paid,payer\nJosé,Zoë\n".encode("cp1252")}
    columns = {"id_column": "Name", "source_column": "payer", "target_column": "paid"}
    db.load(tmp_path, files, encoding="cp1252", vertex_label="Person", edge_label="pays", **columns)
    assert db.ends == [("Zoë", "José")]
    assert [item.label for item in (*db.vertices.values(), *db.edges.values())] == ["Person", "Person", "pays"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("payer,paid\n1,2\n2,3\n", {}, "line 1: 'payer,paid' looks like a header"),
        ("a,b\nc,d\n", {"source_column": "form", "target_column": "to"}, "unknown column 'form'"),
        ("1 2\n2 3\n3 4 5\n", {}, "line 3: '3 4 5' has 3 cells"),
        ("a:b\nb:c\n", {}, "line 1: 'a:b' is not an edge"),
        ("source,target\na,\n", {}, "line 2: a vertex id is empty"),
        (":ID,age:int\na,old\n", {}, "line 2: age is 'old', but its type is integer"),
        ("id,x,x\na,1,2\n", {}, "two columns are named 'x'"),
        ("*Vertices 2\n*Arcs\n1 2\n", {}, "convert it to an edge list"),
        ("# nothing\n", {}, "has no rows"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(db, tmp_path, content, options, message):
    with pytest.raises(InvalidInput, match=message):
        db.load(tmp_path, {"f.csv": content}, **options)


def test_a_scenario_keeps_its_ids_homes_and_sizes(db, tmp_path):
    (tmp_path / "vertices.csv").write_text("id,dc,size_bytes\n1,seoul,5000\n2,london,64\n")
    (tmp_path / "edges.csv").write_text("id,src,dst,size_bytes,remark\ne0,1,2,200,checked\n")
    (tmp_path / "plan.csv").write_text("kind,id,dc\nvertex,1,london\n")
    (tmp_path / "topology.toml").touch()
    import_paths(db, [tmp_path])
    items = [*db.vertices.values(), *db.edges.values()]
    stored = [(item.id, item.home, len(pack_body(item.label, item.props))) for item in items]
    assert stored == [("1", "seoul", 5000), ("2", "london", 64), ("e0", "seoul", 200)]
