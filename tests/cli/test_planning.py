import json
import subprocess
import sys

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.plan_file import read_plan
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.formats.trace_file import format_request
from geolayer.model.trace import Request
from walks import random_graph, walks

DCS = "abc"
TOPOLOGY = """
penalty_usd = 2e-6
dc = [
  {name = "a", get_usd_per_million = 0.4, storage_usd_per_gb_month = 0.03},
  {name = "b", transfer_usd_per_gb = 0.15},
  {name = "c", put_usd_per_million = 5},
]
link = [
  {between = ["a", "b"], rtt_ms = 70, mbps = 90},
  {between = ["a", "c"], rtt_ms = 150, mbps = 40},
  {between = ["b", "c"], rtt_ms = 230, mbps = 60},
]

[prices]
storage_usd_per_gb_month = 0.016
get_usd_per_million = 0.1
put_usd_per_million = 1.4
transfer_usd_per_gb = 0.04
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """Prices differ by DC, ids need quoting, and the folder's name looks like markup."""
    folder, graph = tmp_path_factory.mktemp("planning") / "<b>&co", random_graph(1, 80, 3)
    folder.mkdir()
    vertices = [f'"v,{v}",{DCS[graph.home[v]]},{100 + 97 * v}' for v in range(80)]
    edges = [f'{80 + e},"v,{src}","v,{dst}",200' for e, (src, dst) in enumerate(zip(graph.src, graph.dst, strict=True))]
    (folder / "topology.toml").write_text(TOPOLOGY)
    (folder / "vertices.csv").write_text("\n".join(["id,dc,size_bytes", *vertices]))
    (folder / "edges.csv").write_text("\n".join(["id,src,dst,size_bytes", *edges]))
    for seed, name in enumerate(("history", "test")):
        with open(folder / f"{name}.jsonl", "w") as file:
            for t, (origin, is_write, slo_ms, items) in enumerate(walks(graph, seed, 600, writes=0.4)):
                ids = [f"v,{item}" for item in items if item < 80], [str(item) for item in items if item >= 80]
                op, slo_ms = ("write", None) if is_write else ("read", int(slo_ms))
                file.write(format_request(Request(1000 * t, DCS[origin], op, *ids, slo_ms)))
    return folder


def test_evaluate_agrees_with_the_referee(cli, shared, scenario, tmp_path):
    plan, routes, trace = tmp_path / "plan.csv", tmp_path / "routes.jsonl", scenario / "test.jsonl"
    assert json.loads(cli("plan", scenario, "--out", plan, "--slo-target", 0.8, "--json").stdout)["copies"] > 0
    for router in ("cheapest", "greedy"):
        options = "--plan", plan, "--trace", trace, "--routes", routes, "--router", router, "--json"
        ours = json.loads(cli("evaluate", scenario, *options).stdout)
        referee = [sys.executable, shared / "bin/referee", scenario, plan, trace, routes]
        theirs = json.loads(subprocess.run(referee, capture_output=True, check=True).stdout)
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs, rel=1e-9)


def test_compare_takes_a_user_s_policy_and_writes_a_page_that_stands_alone(cli, scenario, tmp_path):
    page, mine = tmp_path / "report.html", "geolayer.policies.replicas.simple.full"
    done = cli("compare", scenario, "--policy", "adaptive", "--policy", mine, "--report", page, "--json")
    policies = json.loads(done.stdout)["policies"]
    assert policies[mine]["copies_per_item"] == 3
    assert policies["adaptive"]["total_usd"] < policies[mine]["total_usd"]
    html = page.read_text()
    assert html.count("<svg") == 3
    assert "&lt;b&gt;&amp;co" in html
    assert not any(text in html for text in ("<b>", "<script", "src=", 'href="http'))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--policy", "cache"), "run it with `simulate`"),
        (("--policy", "adaptiv"), "did you mean 'adaptive'"),
        (("--policy", "home", "--slo-target", "99"), "from 0 to 1"),
    ],
)
def test_a_bad_option_is_named_with_its_cure(cli, scenario, tmp_path, options, message):
    assert message in cli("plan", scenario, "--out", tmp_path / "plan.csv", *options, status=2).stderr


def test_json_is_all_that_is_printed_though_a_library_writes_to_the_descriptor(cli, scenario, tmp_path):
    (tmp_path / "noisy.py").write_text(
        "import os\nfrom geolayer.policies.view import Proposal\n\n"
        "def policy(view):\n    os.write(1, b'solving')\n    return Proposal(view.placement)\n"
    )
    options = "--policy", "noisy:policy", "--out", tmp_path / "plan.csv", "--json"
    done = cli("plan", scenario, *options, env={"PYTHONPATH": str(tmp_path)})
    assert json.loads(done.stdout) and "solving" in done.stderr


def test_a_plan_never_overwrites_the_scenario(cli, scenario):
    assert "already an input" in cli("plan", scenario, "--out", scenario / "edges.csv", status=2).stderr


@pytest.mark.parametrize(
    ("row", "message"),
    [("node,80,a", "unknown kind 'node'"), ("edge,80,z", "DC 'z'"), ("vertex,80,a", "no vertex '80'")],
)
def test_a_bad_row_of_a_plan_is_named_by_its_line(scenario, tmp_path, row, message):
    (tmp_path / "plan.csv").write_text(f"kind,id,dc\nedge,80,a\n{row}\n")
    with pytest.raises(InvalidInput, match=f"plan.csv line 3: .*{message}"):
        read_plan(tmp_path / "plan.csv", read_scenario(scenario))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": True}, "t is True"),
        ({"t": 10**400}, "t is 1000"),
        ({"slo_ms": "fast"}, "slo_ms is 'fast'"),
        ({"op": "get"}, "op is 'get'"),
        ({"vertices": [7]}, "ids in quotes"),
        ({"edges": ["v,1"]}, "no edge 'v,1'"),
    ],
)
def test_a_bad_request_is_named_by_its_line(scenario, tmp_path, change, message):
    good = {"t": 0, "dc": "a", "op": "read", "vertices": ["v,1"], "edges": []}
    (tmp_path / "trace.jsonl").write_text(f"{json.dumps(good)}\n\n{json.dumps(good | change)}\n")
    with pytest.raises(InvalidInput, match=f"trace.jsonl line 3: .*{message}"):
        read_scenario(scenario).trace(tmp_path / "trace.jsonl")
