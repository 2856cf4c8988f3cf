"""The clients, against real actors on Ray."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from urllib.request import urlopen

import geolayer
import psutil
import pytest
from geolayer.runtime.connection import Connection
from geolayer.runtime.settings import read_running
from mirror import Mirror

ROOT = Path(__file__).resolve().parents[3]


@pytest.mark.parametrize("page", ["README.md", "docs/client.md"])
def test_the_manuals_python_examples_run(store, tmp_path, page):
    (tmp_path / "store").symlink_to(store)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(examples)], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    promised = re.findall(r"print\(.*\)  # (.*)", "\n".join(examples))
    assert promised and set(promised) <= set(done.stdout.splitlines())


def test_ids_are_kept_as_written_and_threads_share_a_client(store):
    ids = ["client/1", "client/01", "client/ 1", "client/ü\n#", "client/" + "x" * 233]
    with geolayer.connect(store, "singapore") as db, ThreadPoolExecutor(5) as pool:
        list(pool.map(lambda v: db.put_vertex(v, props={"id": v}), ids))
        db.put_edge(ids[4], ids[4], ids[4])
        assert {v.id: v.props["id"] for v in db.read(ids).vertices.values()} == {v: v for v in ids}
        assert db.V(ids[4]).in_e().ids() == [ids[4]]
    with pytest.raises(geolayer.Error, match="closed"):
        db.vertex("client/1")


def test_bad_arguments_are_refused_with_their_cause(store, tmp_path):
    with pytest.raises(geolayer.InvalidInput, match="not a GeoLayer store"):
        geolayer.connect(tmp_path)
    with pytest.raises(geolayer.InvalidInput, match="did you mean 'london'"):
        geolayer.connect(store, dc="londn")
    with geolayer.connect(store) as db:
        for call, cause in (
            (lambda: db.vertex(7), "text"),
            (lambda: db.read("alice"), "list of ids"),
            (lambda: db.read(map(str, range(10**9))), "at most 100,000"),
            (lambda: db.vertex("a", consistency="eventual"), "session, strong"),
            (lambda: db.put_vertex("a", home="mars"), "unknown DC"),
        ):
            with pytest.raises(geolayer.InvalidInput, match=cause):
                call()


async def test_every_dc_reads_what_networkx_holds_while_copies_come_and_go(store):
    with Connection(store) as connection:
        operator = connection.operator()
        policy = (await operator.steer()).policy
        clients = [await geolayer.connect_async(store, name) for name in connection.settings.topology.names]
        mirror = Mirror(clients, Random(1), "mirror/")
        await mirror.fill()

        async def share_served_by_copies():
            shares = []
            for writer in clients:
                await mirror.write(writer)
                await mirror.compare(writer)
                await mirror.compare(mirror.random.choice(clients), "strong")
                await operator.settle()
            for reader in clients:
                found = await mirror.compare(reader)
                shares += [found.vertex_routes[vertex.id] != vertex.home for vertex in found.vertices.values()]
            return sum(shares) / len(shares)

        try:
            async with asyncio.timeout(200):
                await operator.steer(policy="geolayer", paused=False)
                while await share_served_by_copies() < 0.2:
                    pass
                await operator.steer(policy="home")
                while await share_served_by_copies() > 0:
                    pass
        finally:
            await operator.steer(policy=policy)
            for client in clients:
                await client.close()
            operator.node.close()


def test_killed_actors_come_back_by_themselves_with_their_data(cli, store):
    before = {actor["name"]: actor["pid"] for actor in json.loads(cli("status", store, "--json").stdout)["actors"]}
    with geolayer.connect(store, "london", timeout_s=90) as db:
        db.put_vertex("killed/a", props={"n": 1}, home="beijing")
        for name in ("beijing", "london", next(iter(before))):
            os.kill(before[name], signal.SIGKILL)
        assert db.update_vertex("killed/a", {"m": 2}) == 2
        assert db.vertex("killed/a", consistency="strong").props == {"n": 1, "m": 2}
    status = json.loads(cli("up", store, "--json").stdout)
    after = {actor["name"]: actor["pid"] for actor in status["actors"]}
    assert sum(after[name] != before[name] for name in before) == 3  # A second `up` made no second owner.
    assert "geolayer_" in urlopen(status["metrics_url"]).read().decode()


def test_the_embedded_ray_listens_on_loopback_only_and_needs_its_token(store):
    running = read_running(store)
    keeper = psutil.Process(running.keeper.pid)
    sockets = [each for process in (keeper, *keeper.children(recursive=True)) for each in sockets_of(process)]
    addresses = {end.ip for each in sockets for end in (each.laddr, each.raddr) if end}
    assert len(sockets) > 20 and addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert (store / "token").stat().st_mode & 0o777 == 0o600
    assert Path(running.keeper.temp_dir).stat().st_mode & 0o777 == 0o700  # The actors' sockets are in there.

    code = f"import ray; ray._raylet.GcsClient(address={running.address!r}).internal_kv_keys(b'', None, timeout=5)"
    tokens = (store / "token").read_text(), "wrong"
    environments = ({"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token} for token in tokens)
    right, wrong = (
        subprocess.run([sys.executable, "-c", code], env=os.environ | each, capture_output=True, text=True, timeout=120)
        for each in environments
    )
    assert right.returncode == 0, right.stderr
    assert wrong.returncode != 0 and "uthenticat" in wrong.stderr


def sockets_of(process):
    try:
        return process.net_connections()
    except psutil.NoSuchProcess:
        return []
