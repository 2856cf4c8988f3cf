import csv
import json
import os
import signal

import geolayer
import networkx as nx
import psutil
import pytest
from geolayer import Edge, Vertex

LABEL = "analyzed"
GRAPH = nx.relabel_nodes(nx.gnm_random_graph(60, 240, seed=2, directed=True), "=analyzed{}".format)


@pytest.fixture(scope="module")
def loaded(store):
    with geolayer.connect(store) as db:
        names = db.topology.names
        vertices = [Vertex(v, LABEL, home=names[i % len(names)]) for i, v in enumerate(GRAPH)]
        db.put_many(vertices, [Edge(f"{u}-{v}", u, v) for u, v in GRAPH.edges])
    return store


def workers(store, cli):
    """The job workers of this store's Ray: they have the same parent as its DC actors."""
    pid = json.loads(cli("status", store, "--json").stdout)["actors"][0]["pid"]
    raylet = psutil.Process(pid).ppid()
    return lambda: [
        process
        for process in psutil.process_iter(["ppid", "cmdline"])
        if process.info["ppid"] == raylet and "WorkerShell" in str(process.info["cmdline"])
    ]


def test_the_command_writes_values_that_stay_text_in_a_spreadsheet(loaded, cli, tmp_path):
    out = tmp_path / "cores.csv"
    result = json.loads(cli("analyze", loaded, "kcore", "--label", LABEL, "--out", out, "--json").stdout)
    assert result["wan_bytes"] > 0 and 0 <= result["migrated_ratio"] <= 1 and result["sites"] and result["seconds"]
    with open(out, newline="") as file:
        cores = {row["id"]: int(row["value"]) for row in csv.DictReader(file)}
    assert cores == {f"'{v}": core for v, core in nx.core_number(GRAPH.to_undirected()).items()}


def test_a_missing_folder_is_refused_before_the_job(loaded, cli, tmp_path):
    assert "cannot write" in cli("analyze", loaded, "wcc", "--out", tmp_path / "no" / "such.csv", status=2).stderr


def test_a_killed_worker_costs_a_retry_and_none_outlives_the_job(loaded, cli):
    running, killed = workers(loaded, cli), []

    def kill_one(step, done):
        if step == "running supersteps" and not killed:
            killed.extend(running())
            os.kill(killed[0].pid, signal.SIGKILL)

    with geolayer.connect(loaded) as db:
        result = db.analyze("pagerank", label=LABEL, layout="in-place", iterations=200, progress=kill_one)
        assert not psutil.wait_procs(killed + running(), timeout=60)[1]
    assert result.attempts >= 2
    assert result.values == pytest.approx(nx.pagerank(GRAPH, tol=1e-12, max_iter=500))
