"""The modulator `by`, and the parts of a value that it and the steps of the same names take."""

from collections.abc import Awaitable, Callable, Iterable
from itertools import cycle, islice
from typing import Any

from ....model.errors import InvalidInput
from ...records import id_of
from ..language.calls import Call
from ..language.values import (
    ID,
    KEY,
    LABEL,
    MISSING,
    VALUE,
    Bytecode,
    Element,
    Entry,
    Path,
    Property,
    Set,
    Token,
    Vertex,
    describe,
    unboxed,
)
from .flow import Batch, Flow, firsts
from .graph import Graph
from .plan import Plan

By = Callable[[Batch, Flow], Awaitable[list[Any]]]  # A value for each traverser, or `MISSING`.


async def load(batch: Batch, flow: Flow) -> Graph:
    """The graph, with the elements that these traversers are at."""
    await flow.run.graph.load(each.value.key for each in batch if isinstance(each.value, Element))
    return flow.run.graph


async def itself(batch: Batch, flow: Flow) -> list[Any]:
    return [each.value for each in batch]


def by_of(args: list[Any], plan: Plan) -> By:
    match args:
        case []:
            return itself
        case [Bytecode() as bytecode]:
            child = plan.child(bytecode)
            return lambda batch, flow: firsts(child, batch, flow)
        case [str() | Token("T" | "Column") as what]:
            return by_part(what)
    raise Call("by", args).misuse("a property's name, a T, a Column or a traversal")


def by_part(what: str | Token) -> By:
    async def by(batch: Batch, flow: Flow) -> list[Any]:
        graph = await load(batch, flow) if type(what) is str or what == LABEL else flow.run.graph
        return await flow.run.each(lambda each: part_of(each.value, what, graph), batch)

    return by


def argument(value: Any, plan: Plan, check: Callable[[Any], object] = lambda _: None) -> By:
    """A value for each traverser: a literal, which is checked now, or the first result of a traversal."""
    if type(value) is not Bytecode:
        check(value)

        async def literal(batch: Batch, flow: Flow) -> list[Any]:
            return [value] * len(batch)

        return literal
    by, host = by_of([value], plan), plan.hosts[-1]

    async def computed(batch: Batch, flow: Flow) -> list[Any]:
        values = await by(batch, flow)
        if any(each is MISSING for each in values):
            raise InvalidInput(f"a traversal given to {host}() does not map to a value; use coalesce() for a default")
        return values

    return computed


def only_by(call: Call, plan: Plan) -> By:
    return by_of(next(iter(call.take("by", 1)), []), plan)


def ring(call: Call, plan: Plan) -> list[By]:
    return [by_of(args, plan) for args in call.take("by")] or [itself]


def in_turn(bys: list[By], count: int) -> list[By]:
    return list(islice(cycle(bys), count))


async def by_at(by: By, batch: Batch, values: Iterable[Any], flow: Flow) -> list[Any]:
    """`by` for each traverser as if it stood on the value given for it. What is `MISSING` stays so."""
    values = list(values)
    if by is itself:
        return values
    there = [flow.run.move(each, value) for each, value in zip(batch, values, strict=True) if value is not MISSING]
    found = iter(await by(there, flow))
    return [MISSING if value is MISSING else next(found) for value in values]


def part_of(value: Any, what: str | Token, graph: Graph) -> Any:
    kind = type(value)
    if isinstance(value, Element):
        if what == ID:
            return id_of(value.key)
        if type(what) is str or what == LABEL:
            body = graph.body(value.key)
            return MISSING if body is None else body[1].get(what, MISSING) if type(what) is str else body[0]
    elif kind is Property:
        if what in (KEY, VALUE):
            return value.name if what == KEY else value.value
        if type(value.owner) is Vertex and (type(what) is str or what in (ID, LABEL)):
            return value.id if what == ID else value.name if what == LABEL else MISSING
    elif kind is dict and (type(what) is str or what in (ID, LABEL)):
        return value.get(what)
    elif type(what) is Token and what.kind == "Column" and kind in (dict, Entry, Path):
        return _column(value, what.name == "keys")
    raise InvalidInput(f"{describe(value)} has no {f'property {what[:60]!r}' if type(what) is str else what}")


def _column(value: Any, keys: bool) -> Any:
    if type(value) is dict:
        return Set(list(map(unboxed, value))) if keys else list(value.values())
    if type(value) is Entry:
        return value.key if keys else value.value
    return [Set(labels) for labels in value.labels] if keys else value.items
