import csv
import json

import pytest

TOPOLOGY = """
prices = {storage_usd_per_gb_month = 1, get_usd_per_million = 0, put_usd_per_million = 0, transfer_usd_per_gb = 1}
dc = [{name = "east"}, {name = "west"}]
link = [{between = ["east", "west"], rtt_ms = 200, mbps = 100}]
"""


@pytest.fixture
def folder(tmp_path):
    """A ring a - b - c - d of 1 GB vertices, with b alone in the west, and no history."""
    homes = {"a": "east", "b": "west", "c": "east", "d": "east"}
    (tmp_path / "topology.toml").write_text(TOPOLOGY)
    (tmp_path / "vertices.csv").write_text("id,dc,size_bytes\n" + "".join(f"{v},{homes[v]},{2**30}\n" for v in homes))
    (tmp_path / "edges.csv").write_text("id,src,dst,size_bytes\nab,a,b,0\nbc,b,c,0\ncd,c,d,0\nda,d,a,0\n")
    return tmp_path


def rows(path):
    return [tuple(row) for row in csv.reader(path.read_text().splitlines())]


def test_cosplay_brings_a_stray_home_to_its_friends(cli, folder):
    done = cli("homes", folder, "--policy", "cosplay", "--qos", "0.75,1", "--out", folder / "homes.csv", "--json")
    figures = json.loads(done.stdout)
    assert (figures["cost"], figures["greedy_cost"], figures["qos"]) == (4, 10, [0.75, 1])
    assert rows(folder / "homes.csv") == [("id", "dc"), *((vertex, "east") for vertex in "abcd")]


def test_the_plan_has_the_copies_of_vertices_and_their_edges(cli, folder):
    done = cli("homes", folder, "--qos", "1", "--out", folder / "homes.csv", "--plan", folder / "plan.csv")
    assert "6 copies" in done.stdout
    copies = {f"{item}@{dc}" for _, item, dc in rows(folder / "plan.csv")[1:]}
    assert copies == {"a@west", "ab@west", "b@east", "bc@east", "c@west", "cd@west"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--qos", "half"], "qos is 'half'"),
        (["--qos", "0.9,0.5"], "never fall"),
        (["--qos", "nan"], "never fall"),
        (["--qos", "0.5,0.8,0.9"], "each of the 2 DCs"),
        (["--candidates", "0"], "candidates is 0"),
        (["--policy", "cosplai"], "did you mean 'cosplay'"),
        (["--plan", "no/such/plan.csv"], "a folder that exists"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, folder, options, message):
    assert message in cli("homes", folder, "--out", folder / "homes.csv", *options, status=2).stderr
    assert not (folder / "homes.csv").exists()


@pytest.mark.parametrize("name", ["vertices.csv", "test.jsonl"])
def test_a_file_of_the_scenario_is_never_overwritten(cli, folder, name):
    assert "already an input" in cli("homes", folder, "--out", folder / name, status=2).stderr
