"""Neptune, APOC, GML, Matrix Market and networkx's lists: as they are written, saved again, and damaged."""

import gzip
import re
from contextlib import suppress
from random import Random

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.text import MAX_LINE_CHARS
from memory_store import MemoryStore

SAMPLES = {
    "neptune.csv": "~id,~label,tags:String[],n:Int(single),a\\:b:Double(set)[],id\n1,Town;Port,x\\;y;Zoë,4,1;2,k\n",
    "apoc.csv": '"_id","_labels","born","name","_start","_end","_type","name","roles"\n'
    '"0",":Actor:Person","1964","Zoë",,,,,\n"1",":Film","","Up",,,,,\n,,,,"0","1","IN","cast","[""Neo""]"\n',
    "apoc.graphml": """<graphml><key id="n" for="node" attr.name="n" attr.type="long"/>
<key id="n" for="edge" attr.name="n" attr.type="string" attr.list="int"/><graph edgedefault="directed">
<node id="n0" labels=":Actor:Person"><data key="n">7</data><data key="name">Zoë</data></node>
<edge id="e0" source="n0" target="n0" label="KNOWS"><data key="n">[1, 2]</data></edge></graph></graphml>
""",
    "g.gml": """Creator "someone"
graph
[
  node [ id 1 label "Zoë &amp; co" at [ x 1.5 y -2 ] ]
  # a remark
  node [ id 2 label "b" note "up
down" n 1 n 2 ]
  edge [ source 1 target 2 label "knows" ]
  directed 1
]
""",
    "m.mtx": "%%MatrixMarket matrix coordinate real symmetric\n% Zoë\n3 3 2\n2 1 0.5\n2 2 1.5D+01\n",
    "e.edgelist": "Zoë b {'w': np.float64(0.5), 'label': 'x', 'on': datetime.date(2020, 1, 2)}\n(0, 1) b {}\n",
}
GRAPHS = {
    "neptune.csv": (
        {"1": ("Town", {"tags": ["x;y", "Zoë"], "n": 4, "a:b": [1, 2], "id": "k", "labels": ["Town", "Port"]})},
        [],
    ),
    "apoc.csv": (
        {"0": ("Actor", {"born": 1964, "name": "Zoë", "labels": ["Actor", "Person"]}), "1": ("Film", {"name": "Up"})},
        [("0", "1", "IN", {"name": "cast", "roles": ["Neo"]})],
    ),
    "apoc.graphml": (
        {"n0": ("Actor", {"n": 7, "name": "Zoë", "labels": ["Actor", "Person"]})},
        [("n0", "n0", "KNOWS", {"n": [1, 2]})],
    ),
    "g.gml": (
        {"Zoë & co": ("", {"at": {"x": 1.5, "y": -2}}), "b": ("", {"note": "up\ndown", "n": [1, 2]})},
        [("Zoë & co", "b", "knows", {})],
    ),
    "m.mtx": (
        dict.fromkeys("123", ("", {})),
        [("2", "1", "", {"weight": 0.5}), ("1", "2", "", {"weight": 0.5}), ("2", "2", "", {"weight": 15})],
    ),
    "e.edgelist": (
        dict.fromkeys(("Zoë", "b", "(0, 1)"), ("", {})),
        [("Zoë", "b", "x", {"w": 0.5, "on": "2020-01-02"}), ("(0, 1)", "b", "", {})],
    ),
}
SAVED = {
    "as written": str.encode,
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip, with no last newline": lambda text: gzip.compress(text.rstrip().encode()),
}
BANNER = "%%MatrixMarket matrix coordinate integer general\n"


def graph(tmp_path, name, content, **options):
    db = MemoryStore()
    db.load(tmp_path, {name: content}, **options)
    vertices = {vertex.id: (vertex.label, vertex.props) for vertex in db.vertices.values()}
    return vertices, [(edge.src, edge.dst, edge.label, edge.props) for edge in db.edges.values()]


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_gives_its_graph_however_it_was_saved(tmp_path, name, form):
    assert graph(tmp_path, "any-name", SAVED[form](SAMPLES[name])) == GRAPHS[name]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("neptune.csv", '~id;~label;tags:String[];n:Int;a\\:b:Double[];id\n1;"Town;Port";"x\\;y;Zoë";4,0;"1;2";k\n'),
        ("m.mtx", "%%MatrixMarket,matrix,coordinate,real,symmetric\n3,3,2,,\n2,1,0.5,,\n,,,,\n2,2,15,,\n"),
        ("m.mtx", "%%MatrixMarket matrix coordinate real symmetric;;\n3;3;2\n2;1;0,5\n2;2;15\n"),
        ("e.edgelist", "Zoë,b,\"{'w': 0.5, 'label': 'x', 'on': '2020-01-02'}\",\n\"(0, 1)\",b,{},\n"),
    ],
)
def test_a_spreadsheets_separators_and_quotes_change_nothing(tmp_path, name, content):
    assert graph(tmp_path, name, content) == GRAPHS[name]


def test_options_win_over_gmls_habits(tmp_path):
    content = 'graph [ node [ id 1 label "a" kind "K" n "7" ] node [ id 2 label "b" ] edge [ source 1 target 2 ] ]'
    options = {"id_column": "id", "label_column": "kind", "types": {"n": "integer"}, "directed": True}
    vertices = {"1": ("K", {"label": "a", "n": 7}), "2": ("", {"label": "b"})}
    assert graph(tmp_path, "g.gml", content, **options) == (vertices, [("1", "2", "", {})])


def test_json_in_a_third_column_stays_text(tmp_path):
    assert graph(tmp_path, "e.tsv", 'a\tb\t{"w": 1}\n')[1] == [("a", "b", "", {"column_3": '{"w": 1}'})]


def test_a_vast_empty_matrix_gives_only_the_vertices_of_its_entries(tmp_path):
    assert list(graph(tmp_path, "m.mtx", f"{BANNER}{10**15} {10**15} 1\n1 2 3\n")[0]) == ["1", "2"]


def test_what_has_no_place_in_the_store_is_mentioned(tmp_path):
    graphml = '<graphml><graph><data key="title">T</data><node id="x" weight="2"/></graph></graphml>'
    notes = (
        MemoryStore().load(tmp_path, {"g.gml": SAMPLES["g.gml"], "day=1/g.xml": graphml}, source_column="label").notes
    )
    assert all(word in " ".join(notes) for word in ("Creator", "'title'", "'weight'", "day=1", "no effect"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("~id,n:Int\n1,2\n2,x\n", "line 3: n is 'x', but its type is integer"),
        ("~id,n:Itn\n1,2\n", "unknown type 'Itn'"),
        ("_id,_labels,_start,_end,_type\n1,:A,,,\n,:A,1,1,T\n", "line 3: the row is an edge, but fills '_labels'"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ]\n]", "line 3: the id 1 is used twice"),
        ('graph [\nnode [ id 1 label "a" ]\nedge [ source 1 target 2 ]\n]', "line 3: no node has the id 2"),
        ("graph [\nedge [ source 1 ]\n]", "line 2: the edge needs one target"),
        ('graph [\nnode [ id 1 x "a ]\n]', "line 2: a quote is never closed"),
        ("graph [\nnode [ id 1 ]\n", r"the \[ of line 1 is never closed"),
        ("graph [\n" + "a [ " * 10_000, "line 2: a is nested deeper than the limit of 16"),
        (BANNER + "2 2 1\n1 3 5\n", "line 3: the entry is outside"),
        (BANNER + "2 2 1\n1 2 0.5\n", "line 3: '1 2 0.5' is no integer entry"),
        (BANNER + "2 2 2\n1 2 5\n", "line 2: it promises 2 entries, and 1 follow"),
        (BANNER + "2 2 1\n1 2 5\n2 1 5\n", "line 4: line 2 promises only 1"),
        ("a b {}\nNew York b {}\n", "line 2: .* is not two ends and a dictionary"),
        ("a b {'x': 1}\nb c {'x': print(1)}\n", r"line 2: 'print\(1\)' is no plain value"),
        ("a b {'x': " + "[" * 10_000 + "}\n", "line 1: .* nested at most 16"),
        ("<graphml>\n" + "<a>" * 10_000, "line 2: elements are nested deeper"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_row_is_refused_with_its_file_and_line(tmp_path, content, message):
    with pytest.raises(InvalidInput, match=rf"bad\.txt.*{message}"):
        graph(tmp_path, "bad.txt", content)


@pytest.mark.parametrize("start", ["graph [\n" + "node [ id 1 ]\n", BANNER + "2 2 1\n", "a b {}\n\n"])
def test_an_endless_line_is_refused(tmp_path, start):
    with pytest.raises(InvalidInput, match="line 3: the line is longer than the limit"):
        graph(tmp_path, "f.txt", start + "x" * MAX_LINE_CHARS)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(tmp_path, name):
    random = Random(name)
    odd = [*"\"'\\[]{}(),;:#%\n\r\0 -", "", "9" * 5000, "1e999", "&#55296;", "nan", "\\N"]
    for _ in range(120):
        pieces = re.findall(r"\w+|\W", SAMPLES[name])
        for _ in range(random.randint(1, 3)):
            pieces[random.randrange(len(pieces))] = random.choice(random.choice((odd, pieces)))
        with suppress(InvalidInput):
            graph(tmp_path, name, "".join(pieces))
