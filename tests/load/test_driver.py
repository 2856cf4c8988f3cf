import asyncio
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from geolayer import Unavailable
from geolayer.actors.net.virtual import run_virtual
from geolayer.load.driver import Job, drive
from geolayer.load.tally import Tally
from geolayer.load.workload import Mix, Workload
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.graph import Graph, Ids


def serial_server():
    """It takes 20 ms a request, one at a time."""
    lock = asyncio.Lock()

    async def serve():
        async with lock:
            await asyncio.sleep(0.02)

    return lambda t: Job(True, 50, serve)


def test_an_open_loop_counts_the_wait_that_a_closed_loop_hides():
    open_loop, closed_loop = Tally(), Tally()
    run_virtual(drive(serial_server(), open_loop.add, seconds=2, rate=100))
    run_virtual(drive(serial_server(), closed_loop.add, seconds=2, concurrency=1))
    assert open_loop.requests == 200
    assert open_loop.percentile_ms(0.5) == pytest.approx(1010, rel=0.02)
    assert closed_loop.percentile_ms(0.99) == pytest.approx(20, rel=0.01)


def test_a_tally_gives_numpys_percentiles_and_counts_a_failed_read_as_a_miss():
    tally, latencies = Tally(), np.random.default_rng(1).lognormal(3, 1, 5000)
    for latency_ms in latencies:
        tally.add(True, latency_ms, 50, None)
    tally.add(True, 1, 50, Unavailable("away"))
    summary = tally.summary()
    assert [summary["p50_ms"], summary["p99_ms"]] == pytest.approx(np.percentile(latencies, [50, 99]), rel=0.015)
    assert summary["slo_met"] == (latencies <= 50).sum() / 5001


def test_requests_are_connected_come_from_home_and_follow_the_hot_spot():
    network, topology = nx.gnm_random_graph(200, 900, seed=1), load_topology("global-8")
    src, dst = np.array(network.edges).T
    home = np.concatenate([np.arange(200) % 8, src % 8])
    ids = Ids([str(v) for v in range(200)], [f"{u}-{v}" for u, v in network.edges])
    workload = Workload(topology, Graph(src, dst, home, home), ids, Mix("mixed", writes=0.25, shift_s=10))
    for t in (0, 10):
        requests = [workload.request(t) for _ in range(2000)]
        reads = [request for request in requests if request.op == "read"]
        assert len(reads) == pytest.approx(1500, abs=80)
        for read in reads:
            pattern = nx.Graph(edge.split("-") for edge in read.edges)
            assert set(pattern) == set(read.vertices) and nx.is_connected(pattern)
            assert read.dc == topology.names[int(read.vertices[0]) % 8]
        assert Counter(request.dc for request in requests).most_common(1)[0][0] == workload.hot_spot(t)
    assert (workload.hot_spot(0), workload.hot_spot(10)) == ("hong-kong", "mexico")
