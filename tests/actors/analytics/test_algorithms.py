import math
import re

import networkx as nx
import numpy as np
import pytest
from geolayer.policies.layouts import LAYOUTS
from virtual_jobs import in_a_store

NAMES = {"bfs": "bfs", "cdlp": "lpa", "pr": "pagerank", "sssp": "sssp", "wcc": "wcc"}
UNREACHED = str(2**63 - 1)


def rows(path):
    return [line.split() for line in path.read_text().splitlines() if line.strip()]


def validation_case(folder, suite, algorithm, direction):
    """The vertices, the edges, the job's options and the expected values."""
    if suite == "example":
        name = f"example-{direction}"
        graph, expected = folder / "example" / name, folder / "example" / f"{name}-{algorithm.upper()}"
    else:
        name, short = f"test-{algorithm}-{direction}", direction.removesuffix("ected")
        graph, expected = folder / algorithm / f"{short}-input", folder / algorithm / f"{short}-output"
    if graph.exists():
        edges = {(u, v) for u, *targets in rows(graph) for v in targets}
        vertices = {v for row in rows(graph) for v in row}
    else:
        edges = {(u, v, float(weight)) for u, v, weight in rows(graph.with_suffix(".e"))}
        vertices = {v for (v,) in rows(graph.with_suffix(".v"))}
    if direction == "undirected":
        edges |= {(v, u, *rest) for u, v, *rest in edges}
    properties = (folder / "properties" / f"{name}.properties").read_text()
    given = re.findall(rf"\.{algorithm}\.\S*(source|iterations)\S* = (\d+)", properties)
    options = {key: value if key == "source" else int(value) for key, value in given}
    return sorted(vertices), sorted(edges), options, dict(rows(expected))


@pytest.mark.parametrize("direction", ["directed", "undirected"])
@pytest.mark.parametrize("algorithm", NAMES)
@pytest.mark.parametrize("suite", ["test", "example"])
def test_graphalytics_validation_passes_under_every_layout(shared, tmp_path, suite, algorithm, direction):
    vertices, edges, options, expected = validation_case(shared / "data/graphalytics", suite, algorithm, direction)
    if algorithm not in ("cdlp", "wcc"):
        numbers = {v: math.inf if text == UNREACHED else float(text) for v, text in expected.items()}
        expected = pytest.approx(numbers, rel=1e-4)

    async def test(bench):
        await bench.load(vertices, edges)
        for layout in LAYOUTS:
            assert (await bench.run(NAMES[algorithm], layout=layout, **options)).values == expected, layout

    in_a_store(tmp_path, test)


def test_hits_and_kcore_agree_with_networkx_on_facebook(shared, tmp_path):
    pairs = np.loadtxt(shared / "data/facebook/facebook_combined.txt.gz", dtype=str).tolist()
    graph = nx.DiGraph(pairs)
    (hubs, authorities), cores = nx.hits(graph), nx.core_number(graph.to_undirected())

    async def test(bench):
        await bench.load(graph, pairs)
        assert (await bench.run("kcore", layout="in-place")).values == cores
        scores = (await bench.run("hits", layout="in-place", iterations=100)).values
        assert np.allclose([scores[v] for v in graph], [(hubs[v], authorities[v]) for v in graph], rtol=0, atol=1e-9)

    in_a_store(tmp_path, test)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_loops_repeated_edges_and_zero_weights_agree_with_networkx(tmp_path, layout):
    random = np.random.default_rng(1)
    edges = [(str(u), str(v), w / 4) for u, v, w in random.integers(0, (150, 150, 8), (400, 3)).tolist()]
    edges += [(u, v, 0.1) for u, v, _ in edges[:40]] + [(v, u, 1) for u, v, _ in edges[:80]] + [("3", "3", 1)]
    graph = nx.empty_graph(map(str, range(160)), nx.MultiDiGraph)
    graph.add_weighted_edges_from(edges)
    simple, source, far = nx.Graph(graph), edges[0][0], dict.fromkeys(graph, math.inf)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))

    async def test(bench):
        async def values(algorithm, **options):
            return (await bench.run(algorithm, layout=layout, **options)).values

        await bench.load(graph, edges)
        assert await values("kcore") == nx.core_number(simple)
        assert await values("wcc") == {v: min(c, key=int) for c in nx.connected_components(simple) for v in c}
        assert await values("bfs", source=source) == far | nx.single_source_shortest_path_length(graph, source)
        lengths = nx.single_source_dijkstra_path_length(graph, source)
        assert await values("sssp", source=source) == pytest.approx(far | lengths)
        ranks = nx.pagerank(graph, weight=None, tol=1e-12, max_iter=500)
        assert await values("pagerank", iterations=100) == pytest.approx(ranks)

    in_a_store(tmp_path, test)


def test_a_graph_with_no_edges_and_fewer_vertices_than_dcs(tmp_path):
    async def test(bench):
        await bench.load("ab", [])
        for layout in LAYOUTS:
            for algorithm, value in {"pagerank": 0.5, "hits": (0, 0), "kcore": 0, "lpa": "b", "wcc": "b"}.items():
                assert (await bench.run(algorithm, layout=layout)).values["b"] == value
            assert (await bench.run("sssp", source="a", layout=layout)).values == {"a": 0, "b": math.inf}

    in_a_store(tmp_path, test)
