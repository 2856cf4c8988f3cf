"""What the real networkx, pandas and scipy write comes back as the graph that they were given."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from geolayer.model.formats.graphs.options import ImportOptions
from geolayer.runtime.transfer.importer import import_paths
from hypothesis import given, settings
from hypothesis import strategies as st
from memory_store import MemoryStore

NODES = st.sampled_from(["a", "01", "1", "Zoë", "NA", "c#", "x.y", "7"])
TEXTS = st.text("ab é\"'\\,;|#&<{}[]\n", max_size=6).map("t{}.".format)
FLOATS = st.floats(allow_nan=False)
INTEGERS = st.integers(-(2**31), 2**31 - 1)
SCALARS = {"count": INTEGERS, "weight": FLOATS, "text": TEXTS}
NESTED = {"hops": st.lists(INTEGERS, max_size=3), "at": st.fixed_dictionaries({"x": FLOATS})}
few = settings(max_examples=25)


@st.composite
def graphs(draw, values):
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))()
    attributes = st.fixed_dictionaries({}, optional=values)
    graph.add_nodes_from(draw(st.dictionaries(NODES, attributes, max_size=3)).items())
    graph.add_edges_from(draw(st.lists(st.tuples(NODES, NODES, attributes), min_size=1, max_size=5)))
    return graph


def imported(path, **options):
    db = MemoryStore()
    import_paths(db, [path], ImportOptions(**options))
    return db


def in_order(edges):
    """Compared as text, so that 1 is not 1.0."""
    return sorted(repr((src, dst, sorted(props.items()))) for src, dst, props in edges)


def stored_edges(db):
    return in_order((edge.src, edge.dst, edge.props) for edge in db.edges.values())


@pytest.mark.parametrize(
    ("write", "values"), [(nx.write_gml, SCALARS | NESTED), (nx.write_graphml, SCALARS | {"on": st.booleans()})]
)
@few
@given(data=st.data())
def test_networkxs_graph_files_come_back_equal(tmp_path_factory, write, values, data):
    graph, path = data.draw(graphs(values)), tmp_path_factory.mktemp("graph") / "file"
    write(graph, path)
    db = imported(path)
    assert {vertex.id: vertex.props for vertex in db.vertices.values()} == dict(graph.nodes(data=True))
    assert stored_edges(db) == in_order(graph.to_directed().edges(data=True))


@few
@given(graphs(SCALARS | NESTED | {"on": st.booleans() | st.none()}), st.sampled_from(" ,\t"))
def test_networkxs_edge_lists_come_back_equal(tmp_path_factory, graph, delimiter):
    path = tmp_path_factory.mktemp("list") / "file"
    nx.write_edgelist(graph, path, delimiter=delimiter)
    db = imported(path, undirected=not graph.is_directed())
    assert stored_edges(db) == in_order(graph.to_directed().edges(data=True))


@pytest.mark.parametrize("form", ["csv", "csv with markers and escapes", "parquet"])
@few
@given(st.lists(st.tuples(NODES, NODES, st.integers(2019, 2021), st.none() | FLOATS, TEXTS), min_size=1, max_size=5))
def test_pandas_tables_come_back_equal(tmp_path_factory, form, rows):
    names, path = ["year", "weight", "text"], tmp_path_factory.mktemp("table") / "edges"
    frame, options = pd.DataFrame(rows, columns=["source", "target", *names]), {}
    if form == "parquet":
        frame.to_parquet(path, partition_cols=["year", "text"], index=False)
    elif form == "csv":
        frame.to_csv(path, index=False)
    else:
        frame.to_csv(path, index=False, na_rep="NULL", doublequote=False, escapechar="\\")
        options = {"escape": "punctuation", "nulls": ["NULL"]}
    written = [
        (src, dst, {k: v for k, v in zip(names, rest, strict=True) if v is not None}) for src, dst, *rest in rows
    ]
    assert stored_edges(imported(path, **options)) == in_order(written)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("shape", ["general", "oblong", "symmetric", "skew-symmetric", "hermitian"])
def test_scipys_matrices_come_back_equal(tmp_path, shape, dense):
    for seed in range(6):
        random, size = np.random.default_rng(seed), (4, 6 if shape == "oblong" else 4)
        matrix = (random.normal(size=size) if seed % 2 else random.integers(-9, 9, size)) * (random.random(size) < 0.3)
        if shape == "hermitian":
            matrix = matrix * (1 + 2j) + (matrix * (1 + 2j)).conj().T
        elif "symmetric" in shape:
            matrix = matrix + matrix.T if shape == "symmetric" else matrix - matrix.T
        symmetry = shape.replace("oblong", "general")
        scipy.io.mmwrite(tmp_path / "m.mtx", matrix if dense else scipy.sparse.coo_array(matrix), symmetry=symmetry)
        db, read = imported(tmp_path), np.zeros(size, complex)
        for edge in db.edges.values():
            at = tuple(int(end.rpartition(":")[2]) - 1 for end in (edge.src, edge.dst))
            read[at] += complex(*edge.props.values())
        assert np.array_equal(read, matrix) and len(db.edges) == np.count_nonzero(matrix)
        assert len(db.vertices) == (10 if shape == "oblong" else 4)
