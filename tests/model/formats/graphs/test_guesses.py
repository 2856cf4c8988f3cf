"""Headers, roles, types and markers that a table leaves in doubt."""

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.tables import MAX_COLUMNS
from memory_store import MemoryStore

RING = [("ida", "jon"), ("jon", "kim"), ("kim", "ida")]
ROWS = "".join(f"{src},{dst}\n" for src, dst in RING)


@pytest.fixture
def db():
    return MemoryStore()


def said(summary, *words):
    return any(all(word in note for word in words) for note in summary.notes)


@pytest.mark.parametrize(
    "header",
    ["follower,followee", "Parent,Child", "userId,movieId", "from_account,to_account", "Staff\nperson1,person2"],
)
def test_a_header_that_suggests_ends_is_no_edge(db, tmp_path, header):
    summary = db.load(tmp_path, {"e.csv": f"{header}\n{ROWS}"})
    assert db.ends == RING and said(summary, "taken for a header", "--no-header")


def test_names_that_say_their_side_win_over_the_order_of_columns(db, tmp_path):
    db.load(tmp_path, {"e.csv": "day,receiver,sender\nmon,jon,ida\n"})
    assert db.ends == RING[:1]


@pytest.mark.parametrize("first", ["zig,zag", "0,1"])
def test_a_first_line_that_may_be_a_header_is_pointed_out_and_an_option_settles_it(db, tmp_path, first):
    files = {"e.csv": f"{first}\n{ROWS}"}
    assert said(db.load(tmp_path, files), repr(first), "--header") and len(db.ends) == 4
    assert MemoryStore().load(tmp_path, files, header=True).edges == 3


@pytest.mark.parametrize("content", ["parent,child\nchild,toy\n", "user_1,item_2\nuser_3,item_4\n", "host,host\na,b\n"])
def test_ids_that_are_like_column_names_stay_ids(db, tmp_path, content):
    assert db.load(tmp_path, {"e.csv": content}).edges == 2


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("id,name,dst,source\n7,Oslo,E,map\n8,Lima,S,map\n", "id"),
        ("id,name,from,to\n7,Ida,1990,2000\n8,Jon,2000,2010\n", "id"),
        ("id,source,target\n7,hello,hallo\n8,yes,ja\n", "id"),
        ("7,Oslo,59.9\n8,Lima,-12.0\n", "column_1"),
        ("Oslo,59.9,7\nLima,-12.0,8\n", "column_3"),
    ],
)
def test_the_id_column_makes_a_table_one_of_vertices(db, tmp_path, content, column):
    db.load(tmp_path, {"v.csv": content}, id_column=column)
    assert (list(db.vertices), db.ends) == (["7", "8"], [])
    assert len(db.vertices["7"].props) == content.partition("\n")[0].count(",")


@pytest.mark.parametrize(
    ("files", "column"),
    [
        ({"e.csv": "key,source,target\nk,a,b\n"}, "key"),
        ({"e.csv": "id,src,dst\nk,a,b\n", "v.csv": "id\na\nb\n"}, "id"),
    ],
)
def test_the_id_column_still_names_the_ids_of_evident_edges(db, tmp_path, files, column):
    db.load(tmp_path, files, id_column=column)
    assert (list(db.edges), db.ends) == (["k"], [("a", "b")])


def test_a_table_that_could_be_of_vertices_is_refused_or_pointed_out(db, tmp_path):
    with pytest.raises(InvalidInput, match="--id-column id for vertices"):
        db.load(tmp_path, {"v.csv": "id,name,dst,source\n7,Oslo,E,map\n"})
    assert said(db.load(tmp_path, {"v.csv": "7,Oslo\n8,Lima\n"}), "--id-column column_1")


@pytest.mark.parametrize(
    ("options", "edges"),
    [
        ({}, [("a", "b", "x"), ("b", "a", "x"), ("b", "c", "")]),
        ({"directed": True}, [("a", "b", "x"), ("b", "c", "")]),
        ({"label_column": "type"}, [("a", "b", "Undirected"), ("b", "c", "Directed")]),
    ],
)
def test_gephis_type_is_the_direction_unless_an_option_says_otherwise(db, tmp_path, options, edges):
    db.load(tmp_path, {"e.csv": "Source,Target,Type,Label,Weight\na,b,Undirected,x,1\nb,c,Directed,,2.5\n"}, **options)
    assert [(edge.src, edge.dst, edge.label) for edge in db.edges.values()] == edges
    assert [edge.props["Weight"] for edge in db.edges.values()][-2:] == [1, 2.5]


def test_options_choose_the_label_and_the_types(db, tmp_path):
    content = "id,label,kind,zip,dc,junk\na,Ida,Person,123,Marvel,x\n"
    options = {"label_column": "Kind", "property_columns": ["dc"], "types": {"zip": "text", "junk": "ignored"}}
    summary = db.load(tmp_path, {"v.csv": content}, **options)
    assert (db.vertices["a"].label, db.vertices["a"].props) == (
        "Person",
        {"label": "Ida", "zip": "123", "dc": "Marvel"},
    )
    assert summary.files[0].columns["junk"] == "ignored"


def test_a_late_cell_still_decides_a_columns_type(db, tmp_path):
    db.load(tmp_path, {"v.csv": "id,x,y\n" + "".join(f"{n},{n},{n}.5\n" for n in range(300)) + "z,0.5,01\n"})
    assert repr(db.vertices["2"].props) == repr({"x": 2.0, "y": "2.5"})


@pytest.mark.parametrize("marker", ["\\N", "NULL", "NA", "#N/A"])
@pytest.mark.parametrize("declared", ["", ":double"])
def test_a_marker_among_numbers_is_no_value_and_namibia_stays(db, tmp_path, marker, declared):
    summary = db.load(tmp_path, {"v.csv": f"id,size{declared},country\na,{marker},NA\nb,1.5,\\N\n"})
    assert [vertex.props for vertex in db.vertices.values()] == [{"country": "NA"}, {"size": 1.5}]
    assert said(summary, "'size'", "no value") and said(summary, "kept as text", "--null country=NA")


@pytest.mark.parametrize(
    ("nulls", "props"),
    [
        (["NA"], [{"n": -1, "c": "NA"}, {}]),
        (["n=-1"], [{"c": "NA"}, {"c": "NA"}]),
        ([""], [{"n": "-1", "c": "NA"}, {"n": "NA", "c": "NA"}]),
    ],
)
def test_an_option_names_the_markers_and_quotes_make_text_of_one(db, tmp_path, nulls, props):
    db.load(tmp_path, {"v.csv": 'id,n,c\na,-1,"NA"\nb,NA,NA\nc,5,DE\n'}, nulls=nulls)
    assert [db.vertices[vertex].props for vertex in "ab"] == props


@pytest.mark.parametrize(
    ("rows", "options", "texts"),
    [
        ('a,"a \\"b\\", c"\nb,"C:\\\\new"\nc,D:\\new\n', {}, ['a "b", c', "C:\\new", "D:\\new"]),
        ("a,one\\, two\nb,up\\\ndown\n", {}, ["one, two", "up\ndown"]),
        ('a,"C:\\"\nb,"\\""x"\n', {}, ["C:\\", '\\"x']),
        ("a,up\\ndown\\\\n\n", {"escape": "all"}, ["up\ndown\\n"]),
    ],
)
def test_backslashes_escape_only_where_the_rows_need_it_or_an_option_says_so(db, tmp_path, rows, options, texts):
    db.load(tmp_path, {"v.csv": "id,text\n" + rows}, **options)
    assert [vertex.props["text"] for vertex in db.vertices.values()] == texts


@pytest.mark.parametrize(
    "content",
    ['1,2,"a\nsource,target\nb"\n', '1 2 "a\nsource,target\nb"\n', 'src,dst,"the\ntext"\n1,2,"a\nsource,target\nb"\n'],
)
def test_a_quoted_cell_may_span_lines_in_any_table(db, tmp_path, content):
    db.load(tmp_path, {"e.txt": content})
    [edge] = db.edges.values()
    assert (edge.src, edge.dst, *edge.props.values()) == ("1", "2", "a\nsource,target\nb")


@pytest.mark.parametrize("vertices", [{}, {"v.csv": "id\n12\n13\n"}, {"v.csv": "id\n12.0\n13.0\n"}])
def test_an_id_that_went_through_floating_point_is_one_vertex(db, tmp_path, vertices):
    summary = db.load(tmp_path, vertices | {"e.csv": "src,dst\n12,13.0\n13,12.0\n"})
    assert (sorted(db.vertices), db.ends) == (["12", "13"], [("12", "13"), ("13", "12")])
    assert said(summary, "--ids as-written")


def test_ids_with_fractions_stay_apart_and_the_summary_says_so(db, tmp_path):
    assert said(db.load(tmp_path, {"e.csv": "src,dst\n1,1.0\n1.0,1.1\n"}), "'1.0' is not '1'", "--ids whole")
    assert len(db.vertices) == 3
    assert MemoryStore().load(tmp_path, {"e.csv": "src,dst\n1,1.0\n"}, ids="as-written").vertices == 2


def test_a_vertex_with_a_row_keeps_its_id(db, tmp_path):
    db.load(tmp_path, {"v.csv": "id\n1\n2.0\n", "e.csv": "src,dst\n1,2.0\n"})
    assert db.ends == [("1", "2.0")]


def test_a_long_header_is_read_whole(db, tmp_path):
    names = [f"a rather long name for the column number {n}" for n in range(2000)]
    db.load(tmp_path, {"v.csv": ",".join([*names, "id"]) + "\n" + "x," * 2000 + "a\n"})
    assert list(db.vertices["a"].props) == names


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id," + ",".join(f"c{n}" for n in range(MAX_COLUMNS)) + "\na\n", {}, "line 1: 32,769 columns are more than"),
        ("source,target,Type\na,b,Undirected\nb,c,Undirectd\n", {}, "line 3: Type is 'Undirectd'"),
        ("source,target\na,\\N\n", {}, "line 2: a vertex id is empty"),
        ('id,x\na,"\\"b\\""\nb,1,2\n', {}, "line 3: 'b,1,2' has 3 cells"),
        ("~from,~label\na,b\n", {}, "line 1: the header has '~from', but not the edge's other end"),
        ("a,b\nb,c\n", {"property_columns": ["source"]}, "neither an id nor both ends"),
        ("when,follower,followee\na,\nb,\n", {}, "line 1: .* has 3 cells, not 2"),
        ("a -> b\nb -> c\n", {}, "an arrow is no vertex"),
        ('n,m\n"(:A {x: 1})","(:B {x: 2})"\n', {}, "a cell holds a whole node"),
        ("id,x\na,1\n", {"types": {"y": "text"}}, "unknown column 'y'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_guessed_is_refused_with_its_cause(db, tmp_path, content, options, message):
    with pytest.raises(InvalidInput, match=message):
        db.load(tmp_path, {"f.csv": content}, **options)
