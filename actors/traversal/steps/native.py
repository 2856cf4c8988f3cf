"""What the client's `V()` has and Gremlin has not: its `order`, its `repeat`, and shortest paths."""

from ...records import Key
from ..language.calls import Call
from ..language.comparing import order_key
from ..language.values import Bytecode
from .by import load
from .flow import Batch, Flow, Step, barrier
from .graph import Graph
from .loops import Loop
from .plan import Builder, Plan
from .starts import from_starts


def _sort(call: Call, plan: Plan) -> Step:
    """Unlike Gremlin's `order`, it keeps the items that lack a property, and breaks ties by id."""
    criteria, ids_descending = call.args

    async def change(batch: Batch, flow: Flow) -> Batch:
        batch = sorted(batch, key=lambda each: each.value.key, reverse=ids_descending)
        if not criteria:
            return batch
        graph = await load(batch, flow)
        batch = [each for each in batch if graph.exists(each.value.key)]
        for name, descending in reversed(criteria):
            values = graph.values([each.value.key for each in batch], name, None)
            places = [at for at, value in enumerate(values) if value is not None and value == value]
            absent = [each for each, value in zip(batch, values, strict=True) if value is None or value != value]
            if set(map(type, values)) not in ({int}, {float}, {str}):  # Python orders these as Gremlin does.
                values = list(map(order_key, values))
            batch = [batch[at] for at in sorted(places, key=values.__getitem__, reverse=descending)] + absent
        return batch

    return barrier(change)


def _rounds(call: Call, plan: Plan) -> Step:
    body, times, emit, unique = call.args
    if emit and not times:
        return plan.build([Call("limit", [0])])
    if unique:  # It changes nothing, but that a hop before it makes fewer traversers.
        body = Bytecode([*body.steps, ["dedup"]])
    return Loop(plan.child(body), None, times, emit, until_first=not times, unique=unique, forgets=True).step()


async def shortest_path(
    graph: Graph, src: Key, dst: Key, outgoing: bool | None, labels: tuple[str, ...], max_hops: int
) -> list[Key] | None:
    """Breadth first from both ends, always widening the narrower side."""
    await graph.load([src, dst])
    if not (graph.exists(src) and graph.exists(dst)):
        return None
    sides: list[list[Key]] = [[src], [dst]]
    came_from: list[dict[Key, Key | None]] = [{src: None}, {dst: None}]
    directions, side = (outgoing, None if outgoing is None else not outgoing), 0
    for hops in range(max_hops + 1):
        if met := next((key for key in sides[side] if key in came_from[1 - side]), None):
            return _way_back(came_from[0], met)[::-1] + _way_back(came_from[1], met)[1:]
        if hops == max_hops or not all(sides):
            break
        side = int(len(sides[1]) < len(sides[0]))
        frontier, sides[side] = sides[side], []
        arcs = await graph.arcs(frontier, (directions[side], labels))
        for key in frontier:
            for arc in arcs[key]:
                if arc.neighbour not in came_from[side]:
                    came_from[side][arc.neighbour] = key
                    sides[side].append(arc.neighbour)
    return None


def _way_back(came_from: dict[Key, Key | None], key: Key) -> list[Key]:
    way = [key]
    while before := came_from[way[-1]]:
        way.append(before)
    return way


STEPS: dict[str, Builder] = {"starts": from_starts, "sort": _sort, "rounds": _rounds}
