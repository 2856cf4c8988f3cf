import asyncio
import json
import math
import os
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from uuid import UUID, uuid4

import geolayer
import pytest
from gremlin_python.driver.client import Client
from gremlin_python.driver.protocol import GremlinServerError
from gremlin_python.driver.serializer import GraphSONSerializersV2d0
from gremlin_python.process.graph_traversal import __
from gremlin_python.process.traversal import Bindings, P, T
from tinkerpop.endpoint import FORMATS, drivers
from websockets.sync.client import connect

ENDLESS = "g.inject(1..5000).repeat(repeat(identity()).times(9000)).times(9000)"


def script_request(script, **args):
    return json.dumps({"requestId": str(uuid4()), "op": "eval", "processor": "", "args": {"gremlin": script, **args}})


def responses(socket):
    """The status and the number of results of each response, up to the last."""
    found = []
    while not found or found[-1][0] == 206:
        response = json.loads(socket.recv(30))
        found.append((response["status"]["code"], len((response["result"]["data"] or {"@value": ()})["@value"])))
    return found


@pytest.mark.parametrize("format", FORMATS)
def test_what_a_driver_writes_is_what_it_and_the_client_read(endpoint, format):
    props = {"text": "né 🙂", "n": -7, "long": 2**40, "x": 0.1, "yes": True, "list": [1, "a", [2.5]], "map": {"k": [0]}}
    with drivers(endpoint.url, format) as (g, submit):
        a = g.add_v("Thing").property(props).next()
        edge = g.V(a).add_e("to").to(__.add_v("Other").property(T.id, format)).property("w", 2).next()
        assert {each.key: each.value for each in a.properties} == endpoint.wait(endpoint.db.vertex(a.id)).props == props
        assert (edge.outV, edge.inV.id, edge.inV.label, edge.properties[0].value) == (a, format, "Other", 2)
        assert g.V(Bindings.of("id", a.id)).has("n", P.between(-9, 0)).out_e().element_map("w").next()["w"] == 2
        assert g.with_("materializeProperties", "tokens").V(a).next().properties == []
        assert submit("g.V(id).values(key)", id=a.id, key="long") == [2**40]
        assert g.E(edge).out_v().as_("a").out().path().next().labels == [set(), {"a"}, set()]
        values = [UUID(int=5), datetime(2024, 2, 29, 1, 2, 3, 4000, UTC), {1, 2}, {1: "a", "1": None}, -math.inf]
        assert g.inject(*values).to_list() == values


def test_a_date_of_an_older_driver_goes_back_as_one_and_compares_with_newer_ones(endpoint):
    date = {"@type": "g:Date", "@value": 86_400_001}
    with connect(endpoint.url) as socket:
        socket.send(script_request("g.inject(d).is(gt(datetime('1970-01-02T01:00+01:00')))", bindings={"d": date}))
        assert json.loads(socket.recv(30))["result"]["data"]["@value"] == [date]


def test_a_pool_of_connections_reads_its_own_writes_past_a_copy(endpoint):
    bench = endpoint.bench
    endpoint.wait(endpoint.db.put_vertex("pooled", props={"n": 0}))
    endpoint.wait(bench.copy("beijing", ["pooled"]))
    with drivers(endpoint.serve("beijing"), pool_size=4) as (g, _):
        for n in range(1, 20):
            g.V("pooled").property("n", n).iterate()
            assert g.V("pooled").values("n").next() == n


def test_results_come_in_batches_of_the_size_asked_for_that_fit_a_frame(endpoint):
    with connect(endpoint.url, max_size=2**21) as socket:
        for request, expected in (
            (script_request("g.inject(1..130).unfold()"), [(206, 64), (206, 64), (200, 2)]),
            (script_request("g.inject(1..4).unfold()", batchSize=2), [(206, 2), (200, 2)]),
            (
                script_request("g.inject(1..3).unfold().constant(x)", bindings={"x": "x" * 600_000}),
                [(206, 1)] * 2 + [(200, 1)],
            ),
            (script_request("g.V('nobody')"), [(204, 0)]),
        ):
            socket.send(request)
            assert responses(socket) == expected


@pytest.mark.parametrize(
    ("script", "results"),
    [
        ("g.inject(3, 4).next()", [3]),
        ("g.inject([3, 4]).next(); // A list is unrolled.", [3, 4]),
        ("g.inject(1).is(2).hasNext()", [False]),
        ("g.inject(1).iterate()\ng.inject(0x1F, 017, 1_000l, -2e2, 1.5f).toList()", [31, 15, 1000, -200.0, 1.5]),
        (r"g.inject('a\'\n\u00e9\ud83d\ude42', " + '"${1 + 1}")', ["a'\né🙂", "${1 + 1}"]),
        ("g.inject(1, 2, 3).is(gt(1).and(not(eq(3))).negate())", [1, 3]),
        ("g.inject([id: 1, (id): 2, T.label: 3])", [{"id": 1, T.id: 2, T.label: 3}]),
        ("g.inject(1, 2, 3).local(aggregate('x')).limit(1).cap('x')", [[1]]),
        ("''", [""]),
    ],
)
def test_scripts_mean_what_they_do_in_tinkerpop(endpoint, script, results):
    with drivers(endpoint.url) as (_, submit):
        assert submit(script) == results


@pytest.mark.parametrize("format", FORMATS)
def test_each_kind_of_failure_has_its_status_code_and_the_connection_goes_on(endpoint, format, tmp_path):
    with drivers(endpoint.url, format) as (g, submit):
        for ask, code, cause in (
            (lambda: submit("g.V().\n  out("), 597, "line 2, column 7"),
            (lambda: submit("g.V(nobody)"), 597, "'nobody' is no binding"),
            (lambda: submit(f"new File('{tmp_path}/x').createNewFile()"), 597, "only strategies"),
            (lambda: submit("g.V().filter{ it.get() }"), 499, "lambdas"),
            (lambda: submit("g.addV('early').iterate(); g.tx().commit()"), 499, "transactions"),
            (lambda: submit("g.inject(" + "[" * 500), 597, "nested deeper"),
            (lambda: submit("g.inject('" + "x" * 2**21 + "')"), 499, "the limit is 2,097,152"),
            (g.V().map(lambda: "it.get()").to_list, 499, "lambdas"),
            (g.add_v("early").tree().to_list, 499, r"the step tree\(\)"),
            (g.with_("consistency", "eventual").V().to_list, 499, "choose from: session, strong"),
            (g.inject("a").out().to_list, 597, "starts at vertices, and met 'a'"),
            (g.inject(1).fail("enough").to_list, 595, "enough"),
            (lambda: submit(ENDLESS.replace("g.", "g.with('evaluationTimeout', 100).")), 598, "100 ms"),
            (lambda: g.tx().begin().add_v("early").iterate(), 499, "transactions"),
        ):
            with pytest.raises(GremlinServerError, match=cause) as raised:
                ask()
            assert raised.value.status_code == code
        assert g.V().has_label("early").to_list() == list(tmp_path.iterdir()) == []


def test_a_driver_of_another_format_is_told_which_to_use(endpoint):
    client = Client(endpoint.url, "g", message_serializer=GraphSONSerializersV2d0(), pool_size=1)
    with pytest.raises(GremlinServerError, match=r"498.*use GraphBinary or GraphSON 3"):
        client.submit("g.V()").all().result()
    client.close()


def test_a_long_traversal_holds_up_no_other_and_stops_when_its_client_leaves(endpoint):
    async def until_waiting(count):
        async with asyncio.timeout(20):  # Less than the traversal's own limit.
            while endpoint.bench.store.actors["london"].stats()["waiting"] != count:
                await asyncio.sleep(0.01)

    with connect(endpoint.url) as socket:
        socket.send(script_request(ENDLESS, evaluationTimeout=200_000))
        endpoint.wait(until_waiting(1))
        socket.send(script_request("g.inject(1)"))
        assert responses(socket) == [(200, 1)]
    endpoint.wait(until_waiting(0))


@pytest.mark.parametrize("mime", ["application/vnd.graphbinary-v1.0", "application/vnd.gremlin-v3.0+json"])
def test_the_javascript_driver_reads_and_writes(endpoint, mime):
    if not shutil.which("node") or subprocess.run(["node", "-e", "require('gremlin')"], capture_output=True).returncode:
        pytest.skip("needs node, and npm's gremlin on NODE_PATH")
    program = Path(__file__).with_name("driver.js")
    done = subprocess.run(["node", program, endpoint.url, mime], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert endpoint.wait(endpoint.db.vertex(done.stdout.strip())).props == {"name": "ada", "age": 37, "score": 0.1}


def test_the_command_serves_a_running_store_until_it_is_interrupted(cli, store):
    assert "needs TLS" in cli("gremlin", store, "--host", "0.0.0.0", status=2).stderr
    command = [sys.executable, "-m", "geolayer", "gremlin", store, "--dc", "beijing", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = next(word for word in server.stdout.readline().split() if word.startswith("ws://")).rstrip(".")
            port = url.split(":")[2].split("/")[0]
            assert "choose another" in cli("gremlin", store, "--port", port, status=1).stderr
            with drivers(url) as (g, _), geolayer.connect(store) as db:
                assert db.vertex(g.add_v("FromGremlin").next().id).home == "beijing"
                g.V().has_label("FromGremlin").drop().iterate()
        finally:
            os.kill(server.pid, signal.SIGTERM)
        assert (server.wait(30), server.stderr.read()) == (0, "")
