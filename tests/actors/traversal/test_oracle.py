"""Random traversals, each written twice: as Gremlin, and as a function that follows one walk at a time."""

import asyncio
from collections import Counter
from random import Random
from typing import NamedTuple

import pytest
from geolayer import Edge, Vertex
from geolayer.actors.traversal.steps import flow, hops
from gremlin_calls import gremlin_at
from virtual import on_virtual_store


class Walk(NamedTuple):
    path: tuple
    marked: str  # Where it stood at the latest `as('m')`.

    @property
    def at(self):
        return self.path[-1]

    def to(self, *more):
        return self._replace(path=self.path + more)


class Writer:
    """Gives pairs of a text and a function from walks to walks. Each piece goes from vertices to vertices."""

    def __init__(self, random, vertices, edges):
        self.random, self.vertices, self.edges = random, {each.id: each for each in vertices}, edges

    def age(self, id):
        return self.vertices[id].props.get("age")

    def arcs(self, id, way, labels):
        out = [(edge, edge.dst) for edge in self.edges if edge.src == id and way != "in"]
        into = [(edge, edge.src) for edge in self.edges if edge.dst == id and way != "out"]
        return [(edge, other) for edge, other in out + into if not labels or edge.label == labels[1]]

    def row(self, depth, most=2):
        pieces = [self.piece(depth) for _ in range(self.random.randint(1, most))]

        def follow(walks):
            for _, function in pieces:
                walks = function(walks)
            return walks

        return ".".join(text for text, _ in pieces), follow

    def piece(self, depth):
        kinds = [self.hop, self.hop, self.filter, self.collective] + [self.branch, self.test, self.loop] * (depth > 0)
        return self.random.choice(kinds)(depth - 1)

    def hop(self, depth):
        way, labels = self.random.choice(["out", "in", "both"]), self.random.choice(["", "'x'", "'y'"])
        if self.random.random() < 0.7:
            return f"{way}({labels})", lambda ws: [w.to(v) for w in ws for _, v in self.arcs(w.at, way, labels)]
        end = {"out": "inV", "in": "outV", "both": "otherV"}[way]
        return (
            f"{way}E({labels}).has('w', gt(0)).{end}()",
            lambda ws: [w.to(e.id, v) for w in ws for e, v in self.arcs(w.at, way, labels) if e.props["w"] > 0],
        )

    def filter(self, depth):
        n, age = self.random.randrange(4), self.age
        text, keeps = self.random.choice(
            [
                (f"has('age', gte({n}))", lambda w: age(w.at) is not None and age(w.at) >= n),
                (
                    f"has('P', 'age', without({n}, 2))",
                    lambda w: self.vertices[w.at].label == "P" and age(w.at) not in (None, n, 2),
                ),
                (f"or(hasNot('age'), has('age', neq({n})))", lambda w: age(w.at) != n),
                ("not(hasLabel('Q'))", lambda w: self.vertices[w.at].label != "Q"),
                ("where(neq('m'))", lambda w: w.at != w.marked),
                (
                    "where(lte('m')).by('age')",
                    lambda w: None not in (age(w.at), age(w.marked)) and age(w.at) <= age(w.marked),
                ),
                ("simplePath()", lambda w: len(set(w.path)) == len(w.path)),
            ]
        )
        return text, lambda ws: list(filter(keeps, ws))

    def collective(self, depth):
        """Within `local`, so that it means the same wherever it stands. Walks that tie are alike."""
        low, high = self.random.randrange(2), self.random.randint(1, 3)
        text, choose = self.random.choice(
            [
                (f"order().by(id).range({low}, {high})", lambda ids: sorted(ids)[low:high]),
                (f"order().by(id, desc).tail({high})", lambda ids: sorted(ids)[:high]),
                ("dedup()", set),
            ]
        )
        return (
            f"local(both().{text})",
            lambda ws: [w.to(v) for w in ws for v in choose([v for _, v in self.arcs(w.at, "both", "")])],
        )

    def test(self, depth):
        (a, first), (b, second), n = self.row(depth), self.row(depth), self.random.randrange(4)
        text, keeps = self.random.choice(
            [
                (f"where({a})", lambda w: first([w])),
                (f"not({a})", lambda w: not first([w])),
                (f"and({a}, {b})", lambda w: first([w]) and second([w])),
                (f"filter({a}.or().{b})", lambda w: first([w]) or second([w])),
                (f"where({a}.count().is(gt({n})))", lambda w: len(first([w])) > n),
                (f"where({a}.as('m'))", lambda w: any(end.at == w.marked for end in first([w]))),
            ]
        )
        return text, lambda ws: list(filter(keeps, ws))

    def branch(self, depth):
        (a, first), (b, second) = self.row(depth), self.row(depth)
        text, onward = self.random.choice(
            [
                (f"union({a}, {b})", lambda w: first([w]) + second([w])),
                (f"coalesce({a}, {b})", lambda w: [w.to(end.at) for end in first([w]) or second([w])]),
                (f"optional({a})", lambda w: first([w]) or [w]),
                (f"flatMap({a})", lambda w: [w.to(end.at) for end in first([w])]),
                (f"choose(has('age'), {a}, {b})", lambda w: (second if self.age(w.at) is None else first)([w])),
            ]
        )
        return text, lambda ws: [end for w in ws for end in onward(w)]

    def loop(self, depth):
        body, step = self.row(min(depth, 0))

        def until_aged(walks, rounds=2):
            ends = step(walks)
            left = [w for w in ends if self.age(w.at) is None]
            return [w for w in ends if self.age(w.at) is not None] + (until_aged(left, 1) if rounds > 1 else left)

        return self.random.choice(
            [
                (f"repeat({body}).times(2)", lambda ws: step(step(ws))),
                (f"repeat({body}).emit().times(2)", lambda ws: step(ws) + step(step(ws))),
                (f"identity().emit().repeat({body}).times(1)", lambda ws: ws + step(ws)),
                (f"repeat({body}).until(or(has('age'), loops().is(2)))", until_aged),
            ]
        )

    def traversal(self):
        """A script, and a function that says whether a result is right."""
        random, age = self.random, self.age
        ids = random.choices(list(self.vertices), k=3)
        start, ids = random.choice(
            [
                (f"V({ids}, 'nobody')", ids),
                ("V()", list(self.vertices)),
                (
                    "V().has('P', 'age', lt(3))",
                    [v.id for v in self.vertices.values() if v.label == "P" and v.props.get("age", 3) < 3],
                ),
            ]
        )
        text, follow = self.row(2, most=3)
        walks = follow([Walk((id,), id) for id in ids])
        ends, n = [w.at for w in walks], random.randint(1, 6)
        ages = [age(id) for id in ends if age(id) is not None]
        ending, is_right = random.choice(
            [
                ("id()", lambda got: sorted(got) == sorted(ends)),
                ("path()", lambda got: sorted(map(tuple, got)) == sorted(w.path for w in walks)),
                ("count()", lambda got: got == [len(ends)]),
                ("groupCount()", lambda got: got == [Counter(ends)]),
                ("values('age').sum()", lambda got: got == [sum(ages)] * bool(ages)),
                ("values('age').order().by(desc).skip(1).fold()", lambda got: got == [sorted(ages, reverse=True)[1:]]),
                ("dedup().order().by(id)", lambda got: got == sorted(set(ends))),
                (f"limit({n})", lambda got: len(got) == min(n, len(ends)) and not Counter(got) - Counter(ends)),
                ("group().by('age').by(count())", lambda got: got == [Counter(ages)]),
                (
                    "project('from', 'degree').by(select('m')).by(outE().count())",
                    lambda got: (
                        sorted((row["from"], row["degree"]) for row in got)
                        == sorted((w.marked, len(self.arcs(w.at, "out", ""))) for w in walks)
                    ),
                ),
            ]
        )
        return f"g.{start}.as('m').{text}.{ending}", is_right, bool(walks)


@pytest.mark.parametrize("seed", range(4))
@on_virtual_store(policy="adaptive", epoch_s=1)
async def test_random_traversals_agree_with_brute_force_from_every_dc_before_and_after_placement(
    bench, seed, monkeypatch
):
    if seed % 2:  # A small graph would otherwise never be merged or sliced.
        monkeypatch.setattr(hops, "MERGE_FROM", 2)
        monkeypatch.setattr(flow, "FIRST_SLICE", 1)
    random, names = Random(seed), bench.store.config.topology.names
    ages = [{"age": age} for age in range(4)] + [{}]
    vertices = [Vertex(f"v{i}", random.choice("PPQ"), random.choice(ages), random.choice(names)) for i in range(14)]
    ends = [[vertex.id for vertex in random.choices(vertices, k=2)] for _ in range(22)]
    edges = [Edge(f"e{i}", *pair, random.choice("xy"), {"w": random.randrange(4)}) for i, pair in enumerate(ends)]
    await bench.operator.steer(paused=True)
    await bench.client("london").put_many(vertices, edges)
    writer, origins = Writer(random, vertices, edges), [gremlin_at(bench, name) for name in names]

    async def check():
        productive = 0
        for run in origins * 12:
            script, is_right, has_walks = writer.traversal()
            assert is_right(await run(script.replace("g.", "g.with('slo_ms', 20).", 1))), script
            productive += has_walks
        assert productive > 20

    await check()
    assert (await bench.operator.meter()).total("copies_created") == 0
    await bench.operator.steer(paused=False)
    await asyncio.sleep(4)
    await bench.move("v0", vertices[0].home, next(name for name in names if name != vertices[0].home))
    assert (await bench.operator.meter()).total("copies_created") > 10
    await check()
