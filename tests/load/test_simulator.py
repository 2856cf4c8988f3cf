import json
import subprocess
import sys

import networkx as nx
import pytest
from geolayer.actors.config import Controls
from geolayer.load.simulator import simulate
from geolayer.model.formats.scenario import read_scenario


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    root = tmp_path_factory.mktemp("simulated")
    nx.write_edgelist(nx.barabasi_albert_graph(120, 3, seed=1), root / "edges.txt", data=False)
    arguments = (
        root / "edges.txt",
        shared / "topologies/global-8.toml",
        root / "scenario",
        "--history",
        "2500",
        "--test",
        "10",
    )
    subprocess.run([sys.executable, shared / "bin/scenario", *arguments], check=True)
    return root / "scenario"


def test_the_live_bill_with_no_copies_is_the_referees(cli, shared, folder, tmp_path):
    plan, routes, history = tmp_path / "plan.csv", tmp_path / "routes.jsonl", folder / "history.jsonl"
    plan.write_text("kind,id,dc\n")
    cli("evaluate", folder, "--plan", plan, "--trace", history, "--routes", routes)
    expected = json.loads(
        subprocess.check_output([sys.executable, shared / "bin/referee", folder, plan, history, routes])
    )
    result = json.loads(cli("simulate", folder, "--policy", "home", "--epochs", 5, "--json").stdout)
    assert result["movement_usd"] == 0 < result["control_usd"]
    result["total_usd"] -= result["control_usd"]
    assert {key: result[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert result["observed_mean_latency_ms"] > result["mean_latency_ms"]


def test_a_cache_drops_on_write_where_ttl_updates_and_both_pay_for_each_copy(folder):
    cache, ttl = (simulate(read_scenario(folder), Controls(policy), epochs=10) for policy in ("cache", "ttl"))
    assert cache["write_usd"] < ttl["write_usd"]
    for result in (cache, ttl):
        assert result["replicas_evicted"] > 0
        assert result["movement_usd"] > 1.4e-6 * result["replicas_created"] > 0
