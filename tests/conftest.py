import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

gc.set_threshold(50_000, 20, 100)  # As the commands do: messages make many small objects and few cycles.

ROOT = Path(__file__).resolve().parent.parent

# Marks by the start of a test's id. A test can also carry its own, and one that uses `store` needs none.
MARKED = {
    "ray": (
        "tests/benchmarks/test_three_hosts.py",
        "tests/cli/test_live.py",
        "tests/dashboards/test_live.py",
        "tests/load/test_ldbc.py::test_the_queries_and_the_workload_run_on_ray",
        "tests/runtime/operate/test_lifecycle.py::test_data_outlives_a_restart",
        "tests/runtime/operate/test_ray_planner.py",
    ),
    "slow": (
        "tests/actors/analytics/test_algorithms.py::test_hits_and_kcore_agree_with_networkx_on_facebook",
        "tests/actors/analytics/test_driver.py::test_a_lost_worker_costs_a_retry",
        "tests/benchmarks/test_paper.py::test_layered_placement",
        "tests/load/test_ldbc.py::test_overlapping_inserts",
        "tests/load/test_ldbc.py::test_the_queries_agree_with_ladybug",
        "tests/load/test_seeds.py::test_a_hundred_seeds",
        "tests/load/test_simulator.py::test_a_cache_drops_on_write",
        "tests/load/test_simulator.py::test_the_live_bill",
    ),
}


@pytest.hookimpl(tryfirst=True)  # Before `-m` and xdist read the marks.
def pytest_collection_modifyitems(items):
    for item in items:
        for mark, starts in MARKED.items():
            if item.nodeid.startswith(starts):
                item.add_marker(mark)
        # Each worker makes its own fixtures, so the tests that share a costly one go to one worker.
        if "store" in item.fixturenames:
            item.add_marker("ray")
            item.add_marker(pytest.mark.xdist_group("store"))
        elif any(found[-1].scope == "module" for found in item._fixtureinfo.name2fixturedefs.values()):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}-{item.path.stem}"))
    # The long ones go first, so that the workers end together. A file's tests of one kind keep their order.
    items.sort(key=lambda item: ("store" not in item.fixturenames, *(not item.get_closest_marker(m) for m in MARKED)))


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on every id, and bytes may hold the time, as gzip's do."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference tools beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the folder ../shared, with public data and the referee")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs `geolayer` as a user would, and checks its exit status."""

    def run(*args, status=0, env=None):
        command = [sys.executable, "-m", "geolayer", *map(str, args)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=os.environ | (env or {}))
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def store(cli, tmp_path_factory):
    """A running store on `alibaba-5` with no WAN delay. Tests share it, so each uses ids of its own."""
    folder = tmp_path_factory.mktemp("running") / "store"
    cli("up", folder, "--topology", "alibaba-5", "--wan", "off", "--epoch", 2)
    yield folder
    cli("down", folder)
