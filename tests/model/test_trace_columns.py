import json
from random import Random

import numpy as np
import pytest
from geolayer import InvalidInput
from geolayer.model.graph import Ids
from geolayer.model.topology_file import load_topology
from geolayer.model.trace_columns import read_clean_trace
from geolayer.model.trace_file import read_trace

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
    monkeypatch.setattr("geolayer.model.trace_file._BULK_BYTES", 0)
    (path := tmp_path / "trace.jsonl").write_text(f"{json.dumps(GOOD)}\n{json.dumps(GOOD | fault)}\n")
    with pytest.raises(InvalidInput, match="line 2"):
        read_trace(path, TOPOLOGY, IDS)
