import json
import subprocess
import sys

import networkx as nx
import pytest
from geolayer import InvalidInput
from geolayer.actors.config import Controls
from geolayer.load.simulator import simulate
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.formats.topology_file import format_document, read_document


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


def growing(folder, requests, post="500", edge="500"):
    """A user in London, and a post of theirs with its `created_t`. Each request is (t, dc, op, vertices, edges)."""
    (folder / "topology.toml").write_text(format_document(read_document("alibaba-5")))
    (folder / "vertices.csv").write_text(f"id,dc,size_bytes,created_t\nu,london,50,\np,london,1000000,{post}\n")
    (folder / "edges.csv").write_text(f"id,src,dst,size_bytes,created_t\nby,p,u,50,{edge}\n")
    lines = (dict(zip(("t", "dc", "op", "vertices", "edges"), each, strict=True), slo_ms=50) for each in requests)
    text = "".join(json.dumps(line) + "\n" for line in lines)
    for name in ("history", "test"):
        (folder / f"{name}.jsonl").write_text(text)
    return folder


GROWTH = [
    *((t, "beijing", "read", ["u"], []) for t in (0, 1)),
    (500, "london", "write", ["p"], ["by"]),
    (500, "beijing", "write", ["p"], []),
    *((t, "london", "read", ["p", "u"], ["by"]) for t in range(986, 1001)),
    (1000, "singapore", "read", ["p"], []),
]


def test_an_item_is_stored_only_from_the_write_that_makes_it_and_attainment_settles_by_origin(tmp_path):
    late, always = (
        simulate(read_scenario(growing(tmp_path, GROWTH, t, t)), Controls("home"), epochs=2) for t in ("500", "")
    )
    assert late["storage_usd"] == pytest.approx(always["storage_usd"] / 2, rel=0.01)
    assert late["read_usd"] == pytest.approx(always["read_usd"])
    assert (late["observed_slo_met"], late["settled_slo_met"]) == (15 / 18, 15 / 16)
    assert [late["slo_met_by_dc"][dc] for dc in ("london", "singapore", "beijing")] == [1, 0, None]
    assert late["billed_usd"] == pytest.approx(late["total_usd"] - late["association_usd"])


@pytest.mark.parametrize(
    ("post", "edge", "complaint"),
    [
        ("600", "600", "'p' is written in history.jsonl before its created_t"),
        ("500", "", "'by' is made before a vertex that it joins"),
        ("soon", "", "line 3: created_t is 'soon'"),
    ],
)
def test_a_created_t_that_the_history_contradicts_is_refused(tmp_path, post, edge, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        simulate(read_scenario(growing(tmp_path, GROWTH, post, edge)), Controls("home"))


def test_compare_says_that_it_knows_items_before_they_exist(cli, tmp_path):
    result = json.loads(cli("compare", growing(tmp_path, GROWTH), "--policy", "home", "--json").stdout)
    assert "2 items have a created_t" in result["notes"][0]
    assert result["policies"]["home"]["slo_met_by_dc"]["beijing"] == 0
