import gzip
import tracemalloc
from collections import Counter

import pytest
from geolayer.model.errors import Error, InvalidInput, Unavailable
from geolayer.model.formats.graphs.homing import read_home_map
from geolayer.model.items import MAX_ITEM_BYTES, Edge, Vertex
from geolayer.runtime.transfer.importer import import_paths
from hypothesis import given
from hypothesis import strategies as st
from memory_store import MemoryStore

EUROPE = ["frankfurt", "london"]
RULES = [{"property": "country", "value": "Turkey", "dcs": ["sydney"]}, {"label": "secret", "dcs": EUROPE}]


@pytest.fixture
def db():
    return MemoryStore(residency=RULES)


def homes(db):
    return {vertex.id: vertex.home for vertex in db.vertices.values()}


def test_an_interrupted_import_runs_again_without_duplicates(db, tmp_path, monkeypatch):
    def fail_after_one_edge(vertices=(), edges=(), overwrite=True):
        MemoryStore.put_many(db, vertices, edges[:1], overwrite)
        if edges:
            raise Unavailable

    files = {"e.txt": "a b\na b\nb b\n"}
    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr(db, "put_many", fail_after_one_edge)
        db.load(tmp_path, files)
    summary = db.load(tmp_path, files)
    assert db.ends == [("a", "b"), ("a", "b"), ("b", "b")]
    assert (summary.vertices, summary.edges, summary.self_loops) == (2, 3, 1)


def test_a_file_that_grows_during_its_import_is_reported(db, tmp_path):
    path = tmp_path / "e.txt"
    path.write_text("a b\n")
    with pytest.raises(Error, match="changed during the import"):
        import_paths(db, [path], progress=lambda step, _: step == "choosing homes" and path.write_text("a b\nb a\n"))


def test_files_never_overwrite_each_others_edges(db, tmp_path):
    db.load(tmp_path, {"one.txt": "a b\n", "twin.txt": "a b\n"})
    db.load(tmp_path, {"one.txt": "a b\nb c\n"}, all_new=True)
    assert Counter(db.ends) == {("a", "b"): 3, ("b", "c"): 1}


def test_an_edge_list_leaves_stored_vertices_as_they_are(db, tmp_path):
    db.put_many([stored := Vertex("a", "Person", {"age": 31}, "seoul")])
    db.load(tmp_path, {"e.txt": "a b\n"})
    assert db.vertices["a"] == stored


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 1)), min_size=1, max_size=12))
def test_undirected_adds_just_the_reverses_that_are_missing(tmp_path_factory, rows):
    db, listed = MemoryStore(), Counter(rows)
    content = "".join(f"{src} {dst} {weight}\n" for src, dst, weight in rows)
    summary = db.load(tmp_path_factory.mktemp("rows"), {"e.txt": content}, undirected=True)
    stored = Counter((int(edge.src), int(edge.dst), edge.props["column_3"]) for edge in db.edges.values())
    assert stored == listed | Counter((dst, src, weight) for src, dst, weight in rows)
    assert summary.edges == stored.total()


@pytest.mark.parametrize(("choice", "vertices", "edges"), [("create", 3, 2), ("skip", 2, 1)])
def test_a_flag_decides_about_ends_that_the_vertex_file_lacks(db, tmp_path, choice, vertices, edges):
    summary = db.load(tmp_path, {"e.txt": "a x\na b\n", "v.csv": "id\na\nb\n"}, missing_vertices=choice)
    assert (len(db.vertices), len(db.edges)) == (summary.vertices, summary.edges) == (vertices, edges)


@pytest.mark.parametrize(
    ("vertices", "edges", "message"),
    [
        ("", "k2,a,x,", r"e.csv line 3: no vertex file has the id 'x'"),
        ("", "k1,a,a,", r"e.csv line 3: the edge id 'k1' is used twice"),
        ("", "old,a,a,", r"e.csv line 3: the store has an edge 'old' from 's' to 's'"),
        ("", "k2,a,a,secret", r"e.csv line 3: .* keep this row in frankfurt, london, but the home of .* 'a' is seoul"),
        ("s,,Turkey", "", r"v.csv line 3: .* is seoul, from the store"),
        ("b,,Turkey", "k2,b,a,secret", r"e.csv line 3: the residency rules leave no DC for the vertex 'b'"),
        ("a,,", "", r"v.csv line 3: the vertex 'a' already has a row"),
        ("b,londn,", "", r"v.csv line 3: unknown DC 'londn' \(did you mean 'london'"),
        ("b" * 241 + ",,", "", r"v.csv line 3: the id .* is longer than the limit"),
        ("b,," + "x" * MAX_ITEM_BYTES, "", r"v.csv line 3: the properties are larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_refused_import_changes_nothing(db, tmp_path, vertices, edges, message):
    db.put_many([Vertex("s", home="seoul")], [Edge("old", "s", "s")])
    before = dict(db.vertices), dict(db.edges)
    files = {"v.csv": f"id,dc,country\na,seoul,\n{vertices}", "e.csv": f"id,src,dst,label\nk1,a,a,\n{edges}"}
    with pytest.raises(InvalidInput, match=message):
        db.load(tmp_path, files)
    assert (db.vertices, db.edges) == before


def test_homes_come_from_the_dc_column_or_the_nearest_dc_that_is_allowed(db, tmp_path):
    content = "id,DC,Lat,Lon,label\ngiven,Mexico,35,139,\ntokyo,,35,139,\nfiji,,-18,-179,\nhidden,,35,139,secret\n"
    db.load(tmp_path, {"v.csv": content})
    assert homes(db) == {"given": "mexico", "tokyo": "seoul", "fiji": "sydney", "hidden": "frankfurt"}


def test_a_home_column_goes_by_country_and_spreads_other_values(db, tmp_path):
    content = "id,area\na,New Zealand\nb,north\nc,south\nd,north\ne,virginia\n"
    db.load(tmp_path, {"v.csv": content}, home_column="Area")
    home = homes(db)
    assert (home["a"], home["e"], home["b"]) == ("sydney", "virginia", home["d"])
    assert len(set(home.values())) == 4


def test_a_home_map_must_cover_its_column(db, tmp_path):
    (tmp_path / "map.csv").write_text("Team;DC\nred;london\n")
    column, mapping = read_home_map(tmp_path / "map.csv")
    db.load(tmp_path, {"v.csv": "id,team\na,Red\n"}, home_column=column, home_map=mapping)
    assert homes(db) == {"a": "london"}
    with pytest.raises(InvalidInput, match="line 2: the home map has no row for 'blue'"):
        db.load(tmp_path, {"v.csv": "id,team\nb,blue\n"}, home_column=column, home_map=mapping)


def test_partitioning_obeys_the_rules_on_a_vertexs_edges(db, tmp_path):
    db.load(tmp_path, {"e.txt": "".join(f"{n} {n + 1}\n" for n in range(40))}, edge_label="secret", undirected=True)
    assert set(homes(db).values()) == set(EUROPE)


def test_properties_are_streamed(db, tmp_path, monkeypatch):
    with gzip.open(tmp_path / "v.csv.gz", "wt", compresslevel=1) as file:
        file.writelines(["id,dc,text\n", *(f"{n},seoul,{'x' * 200_000}\n" for n in range(1000))])
    monkeypatch.setattr(db, "put_many", lambda **_: None)
    tracemalloc.start()
    try:
        assert import_paths(db, [tmp_path]).vertices == 1000
        assert tracemalloc.get_traced_memory()[1] < 100e6  # Half of the properties.
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "files",
    [
        {"v.csv": "id,Country\na,Turkey\n"},
        {"e.csv": "src,dst,COUNTRY\na,b,Turkey\n"},
        {"Country=Turkey/v.csv": "id\na\n"},
    ],
)
def test_a_column_that_misses_a_rule_by_its_letter_case_is_refused(db, tmp_path, files):
    with pytest.raises(InvalidInput, match=r"line 2: the column 'C(ountry|OUNTRY)' is not the property 'country'"):
        db.load(tmp_path, files)
    assert not db.vertices


def test_a_rule_for_each_spelling_settles_it(tmp_path):
    db = MemoryStore(residency=[RULES[0], RULES[0] | {"property": "Country"}])
    db.load(tmp_path, {"v.csv": "id,Country\na,Turkey\n"})
    assert homes(db) == {"a": "sydney"}


def test_rules_that_match_nothing_or_just_miss_are_pointed_out(db, tmp_path):
    near, unused = db.load(tmp_path, {"v.csv": "id,label,country\na,secret,Peru\nb,,TURKEY\n"}).notes
    assert "country 'TURKEY', which may be stored anywhere" in near
    assert unused == "the residency rule (country = 'Turkey': only in sydney) matches nothing in this import"
