"""Steps along edges."""

from collections.abc import Sequence
from typing import Any

from ....model.errors import InvalidInput
from ...records import Arc, Key
from ..language.calls import Call
from ..language.faults import check_frontier
from ..language.values import BOTH, IN, OUT, Edge, Vertex, describe
from .flow import Batch, Flow, Step, Trail, Traverser, batchwise
from .graph import Graph
from .plan import Builder, Plan

MERGE_FROM = 256  # A smaller frontier is not worth merging, and keeps its order.

_PART = 500  # Traversers that hop between two chances for other tasks.
_WAYS = {"out": True, "in": False, "both": None}
HOPS = frozenset({*_WAYS, *(f"{way}E" for way in _WAYS)})


def _along(outgoing: bool | None, labels: tuple[str, ...], to_edge: bool, as_stored: bool) -> Step:
    def targets_of(vertex: Key, arcs: Sequence[Arc], graph: Graph) -> Sequence[Any]:
        arcs = arcs if as_stored else sorted(arcs, key=_gremlin_order)
        if not to_edge:
            return [Vertex(arc.neighbour) for arc in arcs]
        for arc in arcs:
            graph.ends[arc.edge] = (vertex, arc.neighbour) if arc.outgoing else (arc.neighbour, vertex)
        return [Edge(arc.edge) for arc in arcs]

    async def change(batch: Batch, flow: Flow) -> Batch:
        run = flow.run
        _expect(Vertex, batch, "a step to edges or neighbours starts at vertices")
        if run.merges and len(batch) >= MERGE_FROM and flow.want is None:
            batch = _merged(batch)
        arcs = await run.graph.arcs((each.value.key for each in batch), outgoing, labels)
        check_frontier(sum(len(arcs[each.value.key]) for each in batch))
        targets: dict[Key, Sequence[Any]] = {}
        paths, result = run.keeps_paths, []
        for start in range(0, len(batch), _PART):
            part, before = batch[start : start + _PART], len(result)
            for each in part:
                if (key := each.value.key) not in targets:
                    targets[key] = targets_of(key, arcs[key], run.graph)
            result += [
                Traverser(target, each.scope, each.bulk, (each.trail, target, ()) if paths else each.trail)
                for each in part
                for target in targets[each.value.key]
            ]
            await run.spend(len(result) - before)
        return result

    return batchwise(change)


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
    return _along(_WAYS[call.name.removesuffix("E")], tuple(labels), call.name.endswith("E"), plan.native)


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
    named = Call(call.args[0].name.lower() + call.name.removeprefix("to"), call.args[1:])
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
