"""Steps from a value to what it holds: ids, labels, properties and members."""

from collections.abc import Mapping
from typing import Any

from ....model.errors import InvalidInput
from ...records import id_of
from ..language.calls import Call
from ..language.values import (
    ID,
    IN,
    KEY,
    LABEL,
    MISSING,
    OUT,
    VALUE,
    Edge,
    Element,
    Entry,
    Property,
    Token,
    Vertex,
    describe,
    members,
    weigh,
)
from .by import by_at, by_part, itself, load, only_by, part_of
from .filters import HAS_STEPS
from .flow import Batch, Flow, Step, batchwise, mapping, moved, spread
from .graph import Graph
from .plan import Builder, Plan
from .storable import no_meta_properties

TOKENS_OPTION = "~tinkerpop.valueMap.tokens"
_STAYING = {*HAS_STEPS, "where", "filter", "not", "and", "or", "order", "dedup", "limit", "range", "tail", "barrier"}
_TOKEN_BITS = {ID: 1, LABEL: 2, KEY: 4, VALUE: 8}


def _token(call: Call, plan: Plan) -> Step:
    call.no_args()
    by = by_part(Token("T", call.name))

    async def change(batch: Batch, flow: Flow) -> Batch:
        if wrong := next((each for each in batch if type(each.value) in (dict, Entry)), None):
            raise InvalidInput(f"{describe(wrong.value)} has no {call.name}(); use select()")
        return moved(batch, await by(batch, flow), flow.run)

    return batchwise(change)


def _props(value: Any, names: list[str], graph: Graph) -> Mapping[str, Any]:
    if type(value) is Property and type(value.owner) is Vertex:
        return {}
    if not isinstance(value, Element):
        raise InvalidInput(f"only vertices and edges have properties, and the step met {describe(value)}; use select()")
    props = body[1] if (body := graph.body(value.key)) else {}
    return {name: props[name] for name in names if name in props} if names else props


def _properties(call: Call, plan: Plan) -> Step:
    names = call.texts()
    onward = next((each.name for each in plan.following if each.name not in _STAYING), None)
    if call.name == "properties" and onward == "property":
        raise no_meta_properties()

    async def change(batch: Batch, flow: Flow) -> Batch:
        graph = await load(batch, flow)

        def found(value: Any) -> list[Any]:
            props = _props(value, names, graph)
            return list(props.values()) if call.name == "values" else [Property(value, *item) for item in props.items()]

        return await spread(batch, found, flow.run)

    return batchwise(change)


def _tokens(value: Any, bits: int, graph: Graph) -> dict[Any, Any]:
    tokens = (ID, KEY, VALUE) if type(value) is Property else (ID, LABEL)
    return {token: part_of(value, token, graph) for token in tokens if bits & _TOKEN_BITS[token]}


def _is_gone(value: Any, graph: Graph) -> bool:
    return isinstance(value, Element) and not graph.exists(value.key)


def _value_map(call: Call, plan: Plan) -> Step:
    bits = 0
    if call.args and type(call.args[0]) is bool:
        bits, call.args = 15 * call.args[0], call.args[1:]
    for args in call.take("with"):
        match args:
            case [option] | [option, True] if option == TOKENS_OPTION:
                bits = 15
            case [option, int(chosen)] if option == TOKENS_OPTION:
                bits = chosen
    names, by = call.texts(), only_by(call, plan)

    async def change(batch: Batch, flow: Flow) -> Batch:
        graph = await load(batch, flow)
        batch = [each for each in batch if not _is_gone(each.value, graph)]

        def as_map(value: Any) -> dict[Any, Any]:
            props, listed = _props(value, names, graph), type(value) is Vertex
            return _tokens(value, bits, graph) | {name: [each] if listed else each for name, each in props.items()}

        maps = await flow.run.each(as_map, [each.value for each in batch])
        if by is not itself:
            owners = [each for each, entries in zip(batch, maps, strict=True) for _ in entries]
            values = iter(await by_at(by, owners, (value for entries in maps for value in entries.values()), flow))
            maps = [{key: value for key in entries if (value := next(values)) is not MISSING} for entries in maps]
        return moved(batch, maps, flow.run)

    return batchwise(change)


def _element_map(call: Call, plan: Plan) -> Step:
    names = call.texts()

    async def change(batch: Batch, flow: Flow) -> Batch:
        graph = flow.run.graph
        await load_with_ends([each.value for each in batch if isinstance(each.value, Element)], graph)

        def as_map(value: Any) -> Any:
            if _is_gone(value, graph):
                return MISSING
            props, entries = _props(value, names, graph), _tokens(value, 15, graph)
            if type(value) is Edge:
                for direction, end in zip((IN, OUT), reversed(graph.ends[value.key]), strict=True):
                    entries[direction] = {ID: id_of(end), LABEL: body[0] if (body := graph.body(end)) else ""}
            return entries | dict(props)

        return moved(batch, await flow.run.each(as_map, [each.value for each in batch]), flow.run)

    return batchwise(change)


async def load_with_ends(elements: list[Element], graph: Graph) -> None:
    """An edge is shown with the labels of its ends. Those that are known come in the same round as the edge."""
    keys = [element.key for element in elements]
    await graph.load([*keys, *(end for key in keys for end in graph.ends.get(key, ()))])
    await graph.load(end for key in keys for end in graph.ends.get(key, ()))


def _element(call: Call, plan: Plan) -> Step:
    call.no_args()

    def owner(value: Any, _: object) -> Element:
        if type(value) is not Property:
            raise InvalidInput(f"element() starts at properties, and met {describe(value)}")
        return value.owner

    return mapping(owner)


def _constant(call: Call, plan: Plan) -> Step:
    weigh(constant := call.only())

    async def change(batch: Batch, flow: Flow) -> Batch:
        return moved(batch, [flow.run.made(constant)] * len(batch), flow.run)

    return batchwise(change)


def _unfold(call: Call, plan: Plan) -> Step:
    call.no_args()
    return batchwise(lambda batch, flow: spread(batch, members_or_itself, flow.run))


def members_or_itself(value: Any) -> list[Any]:
    return [value] if (items := members(value)) is None else items


STEPS: dict[str, Builder] = {
    **dict.fromkeys(("id", "label", "key", "value"), _token),
    "values": _properties,
    "properties": _properties,
    "valueMap": _value_map,
    "elementMap": _element_map,
    "element": _element,
    "constant": _constant,
    "unfold": _unfold,
}
