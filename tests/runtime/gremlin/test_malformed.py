"""Seeded damage to frames, scripts and bytecode. Each gets a last response, and none an internal error."""

import asyncio
import json
import os
from random import Random
from uuid import UUID

import pytest
from geolayer import Edge, Vertex
from geolayer.actors.traversal.language.calls import MODULATORS
from geolayer.actors.traversal.program import GREMLIN_STEPS
from gremlin_python.driver.request import RequestMessage
from gremlin_python.process.anonymous_traversal import traversal
from gremlin_python.process.graph_traversal import __
from gremlin_python.process.traversal import Order, P, T, TextP
from gremlin_python.structure.graph import Graph
from tinkerpop.endpoint import FORMATS
from websockets.asyncio.client import connect

SEEDS = range(int(os.environ.get("GEOLAYER_FUZZ_SEEDS", 1)))
SCRIPTS = [
    "g.V('a').repeat(out('x').simplePath()).until(has('n', gt(1).and(lt(9.5f)))).path().by('n')",
    "g.withSideEffect('s', {1, 2}).inject([a: 1, (T.id): [2..4]], null).unfold().where(within('s')).next()",
    "g.mergeV([(T.id): 'c']).option(Merge.onMatch, [n: single(3)]); g.V().group().by(label).by(__.count())",
]
VALUES = [
    *[
        "null",
        "true",
        "0",
        "1",
        "-1",
        "2",
        "2.5",
        "NaN",
        "1e400",
        "9999999999999999999999",
        "1.5m",
        "'a'",
        "'n'",
        "'s'",
        "''",
        "[]",
        "[1,'a']",
        "[[1],null]",
        "[:]",
        "{1}",
    ],
    *[
        "[n:1]",
        "[(id):'a']",
        "[(OUT):'a',(IN):outV]",
        "[([1]):2]",
        "id",
        "label",
        "key",
        "value",
        "keys",
        "values",
        "local",
        "desc",
        "first",
        "all",
        "OUT",
    ],
    *[
        "single",
        "onCreate",
        "onMatch",
        "outV",
        "sum",
        "addAll",
        "div",
        "none",
        "gt(1)",
        "within('a','s')",
        "eq([])",
        "between(1,'z')",
        "regex('[')",
    ],
    *["P.and()", "containing(1)", "datetime('2020-01-01')", "UUID()", "single(1)", "ReadOnlyStrategy"],
    "new Vertex('a','')",
]


def exchange(endpoint, frames):
    """The status and the message of each frame's last response."""

    async def run():
        await endpoint.db.put_many(
            [Vertex("a", "P", {"n": 1}), Vertex("b", "", {"n": [2]})], [Edge("e", "a", "b", "x")]
        )
        outcomes = []
        async with connect(endpoint.url, max_size=None) as socket:
            for frame in frames:
                await socket.send(frame)
                while (outcome := _status(await asyncio.wait_for(socket.recv(), 60)))[0] == 206:
                    pass
                assert "internal" not in outcome[1], (frame, outcome)
                outcomes.append(outcome[0])
        return outcomes

    return endpoint.wait(run())


def _status(response):
    if response[:1] != b"\x81":
        status = json.loads(response)["status"]
        return status["code"], status["message"]
    rest = response[2 if response[1] else 18 :]
    return int.from_bytes(rest[:4]), rest[9 : 9 + int.from_bytes(rest[5:9])].decode()


def as_request(script):
    return json.dumps(
        {"requestId": str(UUID(int=1)), "op": "eval", "args": {"gremlin": script, "evaluationTimeout": 300}}
    )


def damaged(whole, random, splinters):
    for _ in range(random.randint(1, 3)):
        at, size = random.randrange(len(whole) + 1), random.choice([0, 1, 1, 4, 40])
        whole = (
            whole[:at]
            + random.choice([whole[:0], whole[at : at + size] * 3, random.choice(splinters)])
            + whole[at + size :]
        )
    return whole


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_frames_get_an_error(endpoint, format, seed):
    random, g = Random(seed), traversal().with_(Graph()).with_("evaluationTimeout", 300)
    query = g.V("a").has("n", P.within(1, 2.5).or_(TextP.regex("a"))).order().by(T.id, Order.desc)
    query = query.union(__.constant({"k": {1}, T.id: UUID(int=2)}), __.out_e().value_map(True))
    whole = FORMATS[format]().serialize_message(
        str(UUID(int=1)), RequestMessage("traversal", "bytecode", {"gremlin": query.bytecode})
    )
    splinters = [bytes([byte]) for byte in range(256)] + [b"\x7f\xff\xff\xff", b"\xff" * 4, b"null", b"[]", b"{}"] * 9
    frames = [damaged(whole, random, splinters) for _ in range(600)]
    nested = whole[: 1 + whole[0]] + (
        b"[" * 10**5 if format == "graphson" else whole[33:50] + bytes(11) + b"\1" + b"\x09\0\0\0\0\1" * 10**4
    )
    cut_short = [whole[:size] for size in range(0, len(whole), 7)]
    codes = exchange(endpoint, [whole, nested, *cut_short, *frames, whole])
    assert codes[0] == codes[-1] == 200
    assert set(codes[1 : 2 + len(cut_short)]) == {498}
    assert sum(code >= 498 for code in codes) > 500


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_scripts_get_an_error(endpoint, seed):
    random = Random(seed)
    splinters = [
        *"()[]{}.,:;'\"\\-$0 \n\0é",
        "..",
        "/*",
        "->",
        "\\u12",
        "\\ud800",
        "9" * 5000,
        "(" * 5000,
        "new ",
        "g.",
    ]
    codes = exchange(endpoint, [as_request(damaged(random.choice(SCRIPTS), random, splinters)) for _ in range(600)])
    assert sum(code in (499, 597) for code in codes) > 400


@pytest.mark.parametrize("seed", SEEDS)
def test_steps_with_any_arguments_in_any_order_give_results_or_an_error(endpoint, seed):
    random, names = Random(seed), sorted({*GREMLIN_STEPS, *MODULATORS})

    def call(depth):
        count = random.choice([0, 0, 0, 1, 1, 1, 2, 3])
        args = (
            f"__.{call(depth - 1)}" if depth and random.random() < 0.3 else random.choice(VALUES) for _ in range(count)
        )
        return f"{random.choice([*names, *['by', 'option'] * 3])}({', '.join(args)})"

    # A script that is understood is kept and made longer, or few would get as far as running.
    understood = [
        "g.V().as('a')",
        "g.E()",
        "g.V().properties()",
        "g.V().valueMap()",
        "g.V().aggregate('s').path()",
        "g",
    ]
    understood += [f"g.inject({', '.join(random.sample(VALUES[:24], 3))})" for _ in range(6)]
    for _ in range(6):
        scripts = [f"{random.choice(understood)}.{call(2)}" for _ in range(250)]
        codes = exchange(endpoint, map(as_request, scripts))
        understood += [
            script for script, code in zip(scripts, codes, strict=True) if code == 200 and "add" not in script
        ]
    assert len(understood) > 80
