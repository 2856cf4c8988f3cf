"""A real Prometheus against a store on Ray. The tests share both, and the last two kill actors."""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import time
from itertools import pairwise
from types import SimpleNamespace
from urllib.error import URLError
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest
from geolayer.actors.messages.operating import GetStats
from geolayer.runtime.connection import Connection
from geolayer.runtime.operate.deployment import EXPORTER, crash

pytestmark = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Debian's prometheus package"
)


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as reply:
        return reply.read().decode()


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.5)
    return result


@pytest.fixture(scope="module")
def watched(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("watched")
    store, files = folder / "store", folder / "monitoring"
    (folder / "edges.txt").write_text("".join(f"{v} {(v * k + 1) % 200}\n" for v in range(200) for k in (1, 7, 31)))
    status = json.loads(cli("up", store, "--topology", "alibaba-5", "--wan", "off", "--epoch", 1, "--json").stdout)
    try:
        cli("set", store, "--policy", "full")  # It needs no compiling, and is sure to make copies.
        cli("dashboards", store, files)
        config = files / "prometheus" / "prometheus.yml"
        config.write_text(config.read_text().replace(": 5s", ": 3s"))
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        flags = f"--config.file={config}", f"--storage.tsdb.path={folder / 'tsdb'}", f"--web.listen-address={address}"
        server = subprocess.Popen(["prometheus", *flags, "--log.level=warn"])

        def query(expression):
            try:
                reply = fetch(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
            except URLError as error:
                if getattr(error, "code", 503) != 503:  # Prometheus is unavailable while it starts.
                    raise
                return []
            return json.loads(reply)["data"]["result"]

        try:
            cli("import", store, folder / "edges.txt")
            wait_for(lambda: query("geolayer_actor_up"))
            cli("load", store, "--seconds", 2, "--rate", 200)
            cli("analyze", store, "wcc", "--layout", "in-place", "--out", folder / "components.csv")
            yield SimpleNamespace(store=store, files=files, query=query, status=status)
        finally:
            server.terminate()
            server.wait()
    finally:
        cli("down", store)


def test_promtool_accepts_the_metrics_and_the_configuration(watched):
    url = watched.status["metrics_url"]
    assert urlsplit(url).hostname == "127.0.0.1"
    subprocess.run(["promtool", "check", "metrics"], input=fetch(url), text=True, check=True)
    subprocess.run(["promtool", "check", "config", watched.files / "prometheus" / "prometheus.yml"], check=True)


@pytest.mark.parametrize("dc", [".*", "(london|beijing)"])
def test_every_panel_has_data(watched, dc):
    instance = urlsplit(watched.status["metrics_url"]).netloc
    variables = {"$store": instance, "$dc": dc, "$__rate_interval": "5m", "$__range": "30m"}
    wait_for(lambda: watched.query("geolayer_jobs_total"))
    wait_for(lambda: watched.query("rate(geolayer_epoch_duration_seconds_count[5m]) > 0"))

    boards = [json.loads(path.read_text()) for path in (watched.files / "grafana" / "dashboards").iterdir()]
    queries = [target["expr"] for board in boards for panel in board["panels"] for target in panel["targets"]]
    assert len(boards) == 4 and queries
    for expression in queries:
        for name, value in variables.items():
            expression = expression.replace(name, value)
        values = [float(series["value"][1]) for series in watched.query(expression)]
        assert values and all(map(math.isfinite, values)), expression


def test_killing_a_dc_fires_its_alerts_and_no_counter_falls(watched):
    def firing(alert):
        return {each["metric"]["dc"] for each in watched.query(f'ALERTS{{alertname="{alert}", alertstate="firing"}}')}

    def pid(actor):
        with Connection(watched.store) as connection:
            return connection.operate(lambda operator: operator.ask(actor, GetStats()))["pid"]

    assert not firing("GeoLayerActorRestarted")
    root = watched.status["actors"][0]
    for actor in ("london", root["name"]):
        os.kill(pid(actor), signal.SIGKILL)
    wait_for(lambda: firing("GeoLayerActorRestarted") == {"london", root["site"]})

    stopped = pid("london")  # Ray restarts a killed DC at once. One that stays away is as silent as a stopped one.
    os.kill(stopped, signal.SIGSTOP)
    try:
        assert wait_for(lambda: firing("GeoLayerDCDown")) == {"london"}
    finally:
        os.kill(stopped, signal.SIGKILL)
    wait_for(lambda: not firing("GeoLayerDCDown"))

    assert not watched.query("up == 0")
    counters = watched.query('{__name__=~"geolayer_.*_(total|bucket|sum|count)"}[30m]')
    assert counters
    for series in counters:
        assert all(float(a) <= float(b) for (_, a), (_, b) in pairwise(series["values"])), series


def test_an_endpoint_that_restarts_counts_from_zero_at_the_same_address(watched):
    assert watched.query("sum(geolayer_reads_total) > 0")
    with Connection(watched.store) as connection:
        crash(connection, EXPORTER)
    wait_for(lambda: watched.query("sum(geolayer_reads_total) == 0"))
