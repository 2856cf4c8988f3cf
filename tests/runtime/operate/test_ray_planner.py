import json
import os
import time

import geolayer
import psutil

POLICIES = """
import os, time
from pathlib import Path
from geolayer import Proposal

def noted(view):
    with Path(__file__).with_name("pids").open("a") as file:
        print(os.getpid(), file=file)
    return Proposal(view.placement)

def hanging(view):
    noted(view)
    time.sleep(600)
"""


def test_the_planner_is_kept_between_epochs_and_replaced_when_it_dies_or_hangs(cli, tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    (tmp_path / "one.toml").write_text(
        "[prices]\nstorage_usd_per_gb_month = 1\nget_usd_per_million = 1\nput_usd_per_million = 1\n"
        'transfer_usd_per_gb = 1\n[[dc]]\nname = "here"\n'
    )
    store, pids = tmp_path / "store", tmp_path / "pids"
    env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))}

    def next_planner(other_than=None):
        pids.write_text("")
        for _ in range(600):
            db.vertex("a")
            if found := [int(pid) for pid in pids.read_text().split() if int(pid) != other_than]:
                return psutil.Process(found[-1])
            time.sleep(0.1)
        raise AssertionError("no epoch came")

    try:
        cli("up", store, "--topology", tmp_path / "one.toml", "--epoch", 0.2, "--policy", "mine.noted", env=env)
        with geolayer.connect(store) as db:
            db.put_vertex("a")
            first = next_planner()
            assert next_planner() == first
            first.kill()
            second = next_planner(other_than=first.pid)
            assert json.loads(cli("status", store, "--json").stdout)["warnings"] == []

            cli("set", store, "--policy", "mine.hanging", env=env)
            stuck = next_planner(other_than=second.pid)
            cli("set", store, "--policy", "mine.noted", env=env)
            next_planner(other_than=stuck.pid)
            assert psutil.wait_procs([second, stuck], timeout=30)[1] == []
    finally:
        cli("down", store)
