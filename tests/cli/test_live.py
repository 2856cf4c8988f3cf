"""The commands that work on a running store."""

import json
import re
import subprocess
import sys
from pathlib import Path

import geolayer


def test_alibaba_5_runs_as_two_clusters_under_one_root(cli, store):
    actors = json.loads(cli("status", store, "--json").stdout)["actors"]
    clusters = sorted((actor["layer"], sorted(actor["dcs"])) for actor in actors if actor["kind"] == "cluster")
    west, east = ["london", "us-east", "us-west"], ["beijing", "singapore"]
    assert clusters == [(1, east), (1, west), (2, sorted(west + east))]
    assert len({actor["pid"] for actor in actors}) == 8


def test_an_operator_can_look_steer_and_apply(cli, store, tmp_path):
    with geolayer.connect(store, "london") as db:
        db.put_many([geolayer.Vertex("live/[red]a", props={"k": "\x1b[2J"}), geolayer.Vertex("live/b")])
        db.put_edge("live/e", "live/[red]a", "live/b", "knows")
    shown = cli("get", store, "live/[red]a", "--dc", "beijing").stdout
    assert "live/[red]a" in shown and "live/b" in shown and "\x1b" not in shown
    assert "no vertex 'live/c'" in cli("get", store, "live/c", status=1).stderr

    assert json.loads(cli("pause", store, "--json").stdout)["paused"]
    (tmp_path / "homes.csv").write_text("id,dc\nlive/b,singapore\n")
    assert json.loads(cli("apply", store, tmp_path / "homes.csv", "--json").stdout)["homes_to_move"] == 1
    explained = json.loads(cli("explain", store, "live/b", "--dc", "us-west", "--json").stdout)
    assert explained["home"] == "singapore" and explained["read"]["served_by"] in ("singapore", *explained["copies"])
    assert "unknown policy" in cli("set", store, "--policy", "adaptve", status=2).stderr
    assert not json.loads(cli("resume", store, "--json").stdout)["paused"]


def test_load_records_a_trace_and_replays_it(cli, store, tmp_path):
    with geolayer.connect(store) as db:
        db.put_vertex("live/loaded")
    trace = tmp_path / "trace.jsonl"
    result = json.loads(cli("load", store, "--seconds", 2, "--rate", 100, "--record", trace, "--json").stdout)
    assert (result["requests"], result["errors"]) == (200, 0)
    assert [json.loads(line)["t"] for line in trace.read_text().splitlines()] == [i / 100 for i in range(200)]
    replayed = json.loads(cli("load", store, "--trace", trace, "--json").stdout)
    assert (replayed["requests"], replayed["reads"], replayed["errors"]) == (200, result["reads"], 0)


def test_a_short_soak_with_faults_finds_nothing_wrong_and_leaves_nothing(cli, store, tmp_path):
    report = tmp_path / "soak.html"
    result = json.loads(
        cli("soak", store, "--seconds", 10, "--rate", 40, "--faults", "--report", report, "--json").stdout
    )
    assert (result["lost_writes"], result["violations"]) == (0, 0)
    assert result["faults"] > 0 and result["requests"] - result["errors"] > 200
    assert report.read_text().count("<svg") == 3 + bool(result["row_growth"])
    assert {"london", "metrics endpoint", "Ray's raylet"} <= result["memory_growth"].keys()
    with geolayer.connect(store) as db:
        assert not [vertex.id for vertex in db.scan_vertices() if vertex.id.startswith("soak/")]


def test_the_manuals_first_store_runs_and_so_does_the_path_from_traffic_to_a_target(tmp_path):
    """The second page finds the first's store running, which spares a start of Ray."""
    docs = Path(__file__).resolve().parents[2] / "docs"
    *first, down = re.findall(r"^\$ (.*)", (docs / "commands.md").read_text(), re.MULTILINE)
    page = (docs / "your-traffic.md").read_text()
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(code)
    preamble = f"""python() {{ '{sys.executable}' "$@"; }}; geolayer() {{ python -m geolayer "$@"; }}"""
    lines = preamble, f"trap '[ $? = 0 ] || {down}' EXIT", *first, *re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    done = subprocess.run(["bash", "-ec", "\n".join(lines)], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert len((tmp_path / "ranks.csv").read_text().splitlines()) == 4
    assert "no problems" in done.stdout
    assert "adaptive, other targets" in (tmp_path / "report.html").read_text()
    assert "The cheapest policy that keeps 99%" in done.stdout and re.search(r"SLO target +95.00%", done.stdout)
