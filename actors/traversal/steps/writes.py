"""`addV`, `addE`, `property` and `drop`. Each writes for its whole frontier in one round."""

from typing import Any

from ....model.errors import InvalidInput
from ....model.items import Props
from ...records import Key
from ..language.calls import Call
from ..language.faults import Unsupported
from ..language.values import (
    ID,
    LABEL,
    MISSING,
    Bytecode,
    Edge,
    Element,
    Property,
    Token,
    Vertex,
    describe,
    keys_for,
    unboxed,
)
from .by import By, argument, itself
from .flow import Batch, Flow, Step, batchwise, moved
from .graph import NewItem
from .history import look_up
from .plan import Builder, Plan
from .storable import (
    check_cardinality,
    name_of,
    no_meta_properties,
    stored_id,
    stored_label,
    stored_value,
    without_cardinality,
)

Assignment = tuple[Any, Any]  # A key and a value, either of which may be a traversal.


def _assignments(call: Call) -> tuple[list[Assignment], bool]:
    """What one `property` sets, and whether it names a cardinality."""
    args, cardinality = call.args, None
    if args and ((type(args[0]) is Token and args[0].kind == "Cardinality") or (args[0] is None and len(args) == 3)):
        cardinality, *args = args
    match args:
        case [None]:
            return [], False
        case [dict() as entries]:
            default = [cardinality] if cardinality else []
            return [(unboxed(key), without_cardinality(value, *default)) for key, value in entries.items()], True
        case [key, value]:
            if cardinality:
                check_cardinality(cardinality)
            return [(key, value)], cardinality is not None
        case [_, _, _, _, *_]:
            raise no_meta_properties()
    raise call.misuse("a key and a value, or a map")


def _checked(key: Any, value: Any) -> Any:
    if key in (ID, LABEL):
        return stored_id(value) if key == ID else stored_label(value)
    return stored_value(name_of("Property key", key), value)


class _Setter:
    """Assignments, worked out for each traverser of a batch."""

    def __init__(self, assignments: list[Assignment], plan: Plan) -> None:
        self._pairs = [
            (
                argument(key, plan, lambda key: key in (ID, LABEL) or name_of("Property key", key)),
                argument(value, plan, lambda value, key=key: _checked("key" if type(key) is Bytecode else key, value)),
            )
            for key, value in assignments
        ]

    async def __call__(self, batch: Batch, flow: Flow) -> list[dict[Any, Any]]:
        rows: list[dict[Any, Any]] = [{} for _ in batch]
        for keys, values in self._pairs:
            pairs = list(zip(await keys(batch, flow), await values(batch, flow), strict=True))
            checked = await flow.run.each(lambda pair: _checked(*pair), pairs)
            for row, (key, _), value in zip(rows, pairs, checked, strict=True):
                row[key] = value
        return rows


def _is_literal(assignments: list[Assignment]) -> bool:
    return all(type(part) is not Bytecode for assignment in assignments for part in assignment)


def _initial(call: Call, plan: Plan) -> _Setter:
    """The label, and the `property` calls that follow. The item is made whole in one write, so that residency rules
    see its properties when its home is chosen."""
    if len(call.args) > 1 or (call.name == "addE" and not call.args):
        raise call.misuse("a label")
    assignments: list[Assignment] = [(LABEL, label) for label in call.args]
    while plan.following and plan.following[0].name == "property":
        more, has_cardinality = _assignments(plan.following[0])
        if call.name == "addV" and has_cardinality and not _is_literal(more):
            break  # Its traversals start at the new vertex, and not at what came before it.
        for key, _ in more:
            if call.name == "addV" and not has_cardinality and type(key) is str and key in (k for k, _ in assignments):
                raise Unsupported(f"multi-properties ({key[:60]!r} is given twice)", "give a list as the value")
        plan.absorb(call)
        assignments += more
    plan.writes += 1
    return _Setter(assignments, plan)


def new_item(entries: dict[Any, Any], ends: tuple[Key, Key] | None) -> NewItem:
    props = {key: value for key, value in entries.items() if type(key) is str and value is not None}
    return NewItem(entries.get(ID), entries.get(LABEL, "edge" if ends else "vertex"), props, ends)


def _add_vertex(call: Call, plan: Plan) -> Step:
    initial = _initial(call, plan)

    async def change(batch: Batch, flow: Flow) -> Batch:
        keys = await flow.run.graph.create([new_item(entries, None) for entries in await initial(batch, flow)])
        return moved(batch, list(map(Vertex, keys)), flow.run)

    return batchwise(change)


def _end(call: Call, name: str, plan: Plan) -> By:
    if not (taken := call.take(name, 1)):
        return itself
    end = Call(name, taken[0]).only("a label, a vertex or a traversal")
    if type(end) is not str:
        return argument(end, plan)

    async def labelled(batch: Batch, flow: Flow) -> list[Any]:
        return [end if (value := look_up(each, end, flow.run)) is MISSING else value for each in batch]

    return labelled


def _add_edge(call: Call, plan: Plan) -> Step:
    ends, initial = {name: _end(call, name, plan) for name in ("from", "to")}, _initial(call, plan)

    def key_of(name: str, value: Any) -> Key:
        if type(value) is Edge or not (keys := keys_for(b"v", [value])):
            raise _unresolved(name, describe(value))
        return keys[0]

    async def change(batch: Batch, flow: Flow) -> Batch:
        graph, columns = flow.run.graph, []
        for name, by in ends.items():
            values = await by(batch, flow)
            columns.append([key_of(name, value) for value in values])
            by_id = {key: value for key, value in zip(columns[-1], values, strict=True) if type(value) is not Vertex}
            await graph.load(by_id)
            if absent := [value for key, value in by_id.items() if not graph.exists(key)]:
                raise _unresolved(name, describe(absent[0]))
        rows = zip(await initial(batch, flow), *columns, strict=True)
        keys = await graph.create([new_item(entries, (src, dst)) for entries, src, dst in rows])
        return moved(batch, list(map(Edge, keys)), flow.run)

    return batchwise(change)


def _unresolved(name: str, given: str) -> InvalidInput:
    return InvalidInput(
        f"{name}() of addE() must resolve to a Vertex or the ID of a Vertex present in the graph, and is {given}"
    )


def _property(call: Call, plan: Plan) -> Step:
    assignments = _assignments(call)[0]
    while plan.following and plan.following[0].name == "property" and _is_literal(_assignments(plan.following[0])[0]):
        assignments += _assignments(plan.absorb(call))[0]
    if any(key in (ID, LABEL) for key, _ in assignments):
        raise InvalidInput("an id or a label cannot change; set it straight after addV() or addE()")
    setter = _Setter(assignments, plan)
    plan.writes += 1

    async def change(batch: Batch, flow: Flow) -> Batch:
        changes: dict[Key, Props] = {}
        for each, entries in zip(batch, await setter(batch, flow), strict=True):
            if type(each.value) is Property:
                raise no_meta_properties()
            if not isinstance(each.value, Element):
                raise InvalidInput(f"property() changes vertices and edges, and met {describe(each.value)}")
            if entries:
                changes.setdefault(each.value.key, {}).update({name_of("Property key", k): entries[k] for k in entries})
        await flow.run.graph.update(changes)
        return batch

    return batchwise(change)


def _drop(call: Call, plan: Plan) -> Step:
    call.no_args()
    plan.writes += 1
    plan.drops += 1

    async def change(batch: Batch, flow: Flow) -> Batch:
        keys: dict[Key, None] = {}
        removals: dict[Key, Props] = {}
        for each in batch:
            if isinstance(each.value, Element):
                keys[each.value.key] = None
            elif type(each.value) is Property:
                removals.setdefault(each.value.owner.key, {})[each.value.name] = None
            else:
                raise InvalidInput(f"drop() removes vertices, edges and properties, and met {describe(each.value)}")
        await flow.run.graph.update(removals)
        await flow.run.graph.delete(list(keys))
        return []

    return batchwise(change)


STEPS: dict[str, Builder] = {"addV": _add_vertex, "addE": _add_edge, "property": _property, "drop": _drop}
