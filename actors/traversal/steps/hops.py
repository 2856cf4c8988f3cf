"""Steps along edges."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import filterfalse

from ....model.errors import InvalidInput
from ...messages.reads import Page
from ...records import Arc, Key
from ..language.calls import Call
from ..language.faults import MAX_FRONTIER, check_frontier
from ..language.values import BOTH, IN, OUT, Edge, Vertex, describe, flattened
from .flow import (
    SLICE_GROWTH,
    WORK_PER_TURN,
    Batch,
    Flow,
    Run,
    Step,
    Stream,
    Trail,
    Traverser,
    Upstream,
    batchwise,
    slices,
)
from .graph import Graph, Way
from .plan import Builder, Plan

MERGE_FROM = 256  # A smaller frontier is not worth merging, and keeps its order.
SORTED_ARCS = 128  # Up to this many of a vertex come in TinkerGraph's order, which takes all of them to know.

_WAYS = {"out": True, "in": False, "both": None}
HOPS = frozenset({*_WAYS, *(f"{way}E" for way in _WAYS)})


@dataclass(frozen=True, slots=True)
class _Hop:
    way: Way
    to_edges: bool
    as_stored: bool
    distinct: bool  # A `dedup` follows, so a target that its scope has reached already needs no traverser.

    async def pull(self, upstream: Upstream, flow: Flow) -> Stream:
        """Ahead of a limit it reads the first arcs of each vertex, and more in waves for as long as they are wanted."""
        run = flow.run
        async for batch in slices(upstream, flow):
            _expect(Vertex, batch, "a step to edges or neighbours starts at vertices")
            if run.merges and len(batch) >= MERGE_FROM and flow.want is None:
                batch = _merged(batch)
            known = run.graph.adjacencies([each.value.key for each in batch], self.way)
            least = None if flow.want is None else max(SORTED_ARCS + 1, int(min(flow.want, MAX_FRONTIER)))
            waiting = [(each, 0) for each in batch]
            while waiting:
                await run.graph.extend(known, self.way, least, check_frontier)
                ready, waiting = _in_order(waiting, known)
                yield await self._follow(ready, run)
                waiting = [(each, taken) for each, taken in waiting if each.scope not in flow.done]
                known = {each.value.key: known[each.value.key] for each, _ in waiting}
                least = least and least * SLICE_GROWTH

    async def _follow(self, ready: list[tuple[Traverser, list[Arc], int]], run: Run) -> Batch:
        check_frontier(sum([len(arcs) - taken for _, arcs, taken in ready]))
        result, reached, spent = Batch(), defaultdict[int, set[Key]](set), 0
        for each, arcs, taken in ready:
            if not self.as_stored and len(arcs) <= SORTED_ARCS:
                arcs = sorted(arcs, key=_gremlin_order)
            for start in range(taken, len(arcs), WORK_PER_TURN):
                part = arcs[start : start + WORK_PER_TURN]
                keys = _edges(each.value.key, part, run.graph) if self.to_edges else [arc.neighbour for arc in part]
                if self.distinct:
                    seen = reached[each.scope]
                    seen.update(keys := list(filterfalse(seen.__contains__, keys)))
                targets = map(Edge if self.to_edges else Vertex, keys)
                scope, bulk, trail = each.scope, each.bulk, each.trail
                if run.keeps_paths:
                    result += [Traverser(target, scope, bulk, (trail, target, ())) for target in targets]
                else:
                    result += [Traverser(target, scope, bulk, trail) for target in targets]
                if (spent := spent + len(part)) >= WORK_PER_TURN:
                    await run.spend(spent)
                    spent = 0
        await run.spend(spent)
        return result


def _in_order(
    waiting: list[tuple[Traverser, int]], known: Mapping[Key, Page]
) -> tuple[list[tuple[Traverser, list[Arc], int]], list[tuple[Traverser, int]]]:
    """Of traversers with how many arcs each has followed: those that can go on now, and those that must go on later.

    One whose arcs are not all known holds back the rest of its scope, so the order does not depend on the pages.
    """
    ready, later, held = [], [], set()
    for each, taken in waiting:
        if each.scope in held:
            later.append((each, taken))
            continue
        own = known[each.value.key]
        ready.append((each, own.arcs, taken))
        if own.rest is not None:
            held.add(each.scope)
            later.append((each, len(own.arcs)))
    return ready, later


def _edges(vertex: Key, arcs: list[Arc], graph: Graph) -> list[Key]:
    for arc in arcs:
        graph.ends[arc.edge] = (vertex, arc.neighbour) if arc.outgoing else (arc.neighbour, vertex)
    return [arc.edge for arc in arcs]


def _gremlin_order(arc: Arc) -> tuple[bool, str, int, Key]:
    return not arc.outgoing, arc.label, len(arc.edge), arc.edge


def _merged(batch: Batch) -> Batch:
    """One traverser for all that nothing could tell apart, so that counting walks does not mean listing them."""
    merged: dict[tuple[Key, int, int], Traverser] = {}
    for each in batch:
        key = each.value.key, each.scope, id(each.trail)
        if first := merged.get(key):
            first.bulk += each.bulk
        else:
            merged[key] = Traverser(each.value, each.scope, each.bulk, each.trail)
    return list(merged.values())


def _hop(call: Call, plan: Plan) -> Step:
    labels = call.texts()
    if None in labels:
        raise call.misuse("labels")
    to_edges = call.name.endswith("E")
    if to_edges and not labels and plan.following and (wanted := _labels_tested(plan.following[0])):
        labels = wanted  # An arc has its edge's label, so the edges need not be read for it.
        plan.absorb(call)
    after = plan.following[0] if plan.following else None
    distinct = after is not None and after.name == "dedup" and not (after.args or after.modulators)
    way = _WAYS[call.name.removesuffix("E")], tuple(labels)
    return Step(_Hop(way, to_edges, plan.native, distinct).pull)


def _labels_tested(call: Call) -> list[str]:
    """The labels that a step lets through, if it is a `hasLabel` that lists them."""
    labels = flattened(call.args) if call.name == "hasLabel" else []
    return labels if all(type(label) is str for label in labels) else []


def _ends(call: Call, plan: Plan) -> Step:
    call.no_args()
    plan.keeps_paths |= call.name == "otherV"
    sides = {"outV": (0,), "inV": (1,), "bothV": (0, 1)}.get(call.name)

    async def change(batch: Batch, flow: Flow) -> Batch:
        graph, move = flow.run.graph, flow.run.move
        _expect(Edge, batch, f"{call.name}() starts at edges")
        await graph.load(each.value.key for each in batch if each.value.key not in graph.ends)
        return [
            move(each, Vertex(ends[side]))
            for each in batch
            if (ends := graph.ends.get(each.value.key))
            for side in sides or (int(ends[0] == _last_vertex(each.trail)),)
        ]

    return batchwise(change)


def _last_vertex(trail: Trail) -> Key:
    while trail:
        trail, value, _ = trail
        if type(value) is Vertex:
            return value.key
    raise InvalidInput("otherV() needs a vertex that the traverser came from; use inV() or outV()")


def _directed(call: Call, plan: Plan) -> Step:
    """`to`, `toE` and `toV`, which take the direction as an argument."""
    if not call.args or call.args[0] not in (OUT, IN, BOTH):
        raise call.misuse("a Direction")
    named = Call(call.args[0].name.lower() + call.name.removeprefix("to"), call.args[1:], labels=call.labels)
    return STEPS[named.name](named, plan)


def _expect(kind: type, batch: Batch, rule: str) -> None:
    for each in batch:
        if type(each.value) is not kind:
            raise InvalidInput(f"{rule}, and met {describe(each.value)}")


STEPS: dict[str, Builder] = {
    **dict.fromkeys(HOPS, _hop),
    **dict.fromkeys(("outV", "inV", "bothV", "otherV"), _ends),
    **dict.fromkeys(("to", "toE", "toV"), _directed),
}
