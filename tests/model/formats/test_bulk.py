import json
from random import Random

import numpy as np
import pytest
from geolayer import InvalidInput
from geolayer.model.formats.bulk import read_clean_graph, read_clean_trace
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.formats.trace_file import read_trace
from geolayer.model.graph import Ids

TOPOLOGY, IDS = load_topology("alibaba-5"), Ids(["1", "01", "é"], ["1", "e"])
GOOD = {"t": 1, "dc": "london", "op": "read", "vertices": ["01"]}


def test_reading_in_bulk_gives_what_reading_line_by_line_does(tmp_path):
    random, path = Random(1), tmp_path / "trace.jsonl"
    rows = [
        {"t": random.random(), "dc": random.choice(TOPOLOGY.names), "op": random.choice(["read", "write"])}
        | random.choice([{"vertices": random.choices(IDS.vertices, k=3)}, {"vertices": []}, {}])
        | {"edges": random.choices(IDS.edges, k=random.randint(1, 2))}
        | random.choice([{}, {"slo_ms": 100}, {"slo_ms": None}, {"other": [1]}])
        for _ in range(200)
    ]
    path.write_text("\n".join(map(json.dumps, [*rows, GOOD])))
    fast, slow = read_clean_trace(path, TOPOLOGY, IDS, 1e18), read_trace(path, TOPOLOGY, IDS)
    for column in ("t", "origin", "is_write", "slo_ms", "offsets", "items"):
        np.testing.assert_array_equal(getattr(fast, column), getattr(slow, column), strict=True)


@pytest.mark.parametrize(
    "fault",
    [
        {"t": None},
        {"t": "1"},
        {"dc": "mars"},
        {"op": None},
        {"vertices": [1]},
        {"vertices": ["e"]},
        {"vertices": []},
        {"slo_ms": -1},
    ],
)
def test_a_large_trace_with_a_bad_line_is_still_refused_by_its_number(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("geolayer.model.formats.trace_file.BULK_BYTES", 0)
    (path := tmp_path / "trace.jsonl").write_text(f"{json.dumps(GOOD)}\n{json.dumps(GOOD | fault)}\n")
    with pytest.raises(InvalidInput, match="line 2"):
        read_trace(path, TOPOLOGY, IDS)


VERTICES, EDGES = "id,dc,size_bytes\n1,london,5\n01,beijing,0\n", "id,src,dst,size_bytes\ne,1,01,7\nf,01,01,8\n"


def outcome(folder):
    try:
        scenario = read_scenario(folder)
    except InvalidInput as error:
        return str(error)
    graph = scenario.graph
    return vars(scenario.ids), [column.tolist() for column in (graph.src, graph.dst, graph.home, graph.size_bytes)]


@pytest.mark.parametrize(
    "vertex, edge",
    [
        ("", ""),
        ("NA,london,1\r\n", "null,NA,1,3\r\n"),
        ("1,london,1\n", ""),
        ('"2",london,1\n', "g,2,1,1\n"),
        (" 2 ,london,1\n", "g,2,1,1\n"),
        ("# 2,london,1\n", ""),
        ("2,paris,1\n", ""),
        ("2,london,-1\n", ""),
        ("", "g,1,2,1\n"),
        ("", "g,1,1,1.5\n"),
        ("", "g,1,1\n"),
        ("", EDGES.splitlines()[0]),
    ],
)
def test_a_graph_read_in_bulk_is_the_one_read_line_by_line(tmp_path, monkeypatch, vertex, edge):
    monkeypatch.setattr("geolayer.model.formats.scenario.load_topology", lambda path: TOPOLOGY)
    for name, text in (("topology.toml", ""), ("vertices.csv", VERTICES + vertex), ("edges.csv", EDGES + edge)):
        (tmp_path / name).write_bytes(text.encode())
    line_by_line = outcome(tmp_path)
    monkeypatch.setattr("geolayer.model.formats.scenario.BULK_BYTES", 0)
    assert outcome(tmp_path) == line_by_line
    assert (read_clean_graph(tmp_path, TOPOLOGY) is not None) == (vertex + edge == "" or vertex.startswith("NA"))
