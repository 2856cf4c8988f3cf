"""Steps that send traversers through child traversals."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from ....model.errors import InvalidInput
from ..language.calls import Call
from ..language.faults import check_frontier
from ..language.predicates import as_predicate, test_of
from ..language.values import MISSING, Bytecode, Predicate, Token
from .by import by_of
from .filters import partition
from .flow import (
    Batch,
    Flow,
    Step,
    Stream,
    Traverser,
    Upstream,
    batchwise,
    chain,
    drain,
    firsts,
    given,
    moved,
    results,
    slices,
)
from .plan import Builder, Plan

Router = Callable[[Batch, Flow], Awaitable[list[list[int]]]]  # For each branch, the places of those that take it.


def _adopted(parents: Batch, found: list[Batch]) -> Batch:
    """The children's results in their parents' order and scopes, with the paths that they took."""
    return [
        Traverser(each.value, parent.scope, parent.bulk * each.bulk, each.trail)
        for parent, own in zip(parents, found, strict=True)
        for each in own
    ]


def _stepped(parents: Batch, found: list[Batch], flow: Flow) -> Batch:
    """The same, but as one step of the path."""
    return _adopted(
        parents,
        [
            [Traverser(each.value, 0, each.bulk, flow.run.move(parent, each.value).trail) for each in own]
            for parent, own in zip(parents, found, strict=True)
        ],
    )


def _with_one_child(call: Call, plan: Plan) -> Step:
    child = plan.child(call.only("a traversal"))

    async def change(batch: Batch, flow: Flow) -> Batch:
        if call.name == "map":
            return moved(batch, await firsts(child, batch, flow), flow.run)
        found = await results(child, batch, flow)
        if call.name == "optional":
            found = [own or [Traverser(each.value, 0, 1, each.trail)] for each, own in zip(batch, found, strict=True)]
        if call.name == "flatMap":
            return _stepped(batch, found, flow)
        return batch if call.name == "sideEffect" else _adopted(batch, found)

    return batchwise(change)


def _coalesce(call: Call, plan: Plan) -> Step:
    children = list(map(plan.child, call.args))

    async def change(batch: Batch, flow: Flow) -> Batch:
        found: list[Batch] = [[] for _ in batch]
        for child in children:
            await _extend(found, child, batch, [i for i, own in enumerate(found) if not own], flow)
        return _stepped(batch, found, flow)

    return batchwise(change)


async def _extend(found: list[Batch], child: Step, batch: Batch, places: list[int], flow: Flow) -> None:
    for i, own in zip(places, await results(child, [batch[i] for i in places], flow), strict=True):
        found[i] += own
    check_frontier(sum(map(len, found)))


def _branching(route: Router, branches: list[Step]) -> Step:
    """A branch takes its traversers as one stream. Where that makes no difference, the results keep their order."""
    collective = any(branch.collective for branch in branches)

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        async for batch in given(await drain(upstream, flow))(flow) if collective else slices(upstream, flow):
            routes = zip(branches, await route(batch, flow), strict=True)
            if collective or len(batch) == 1:
                for branch, places in routes:
                    if takers := [batch[i] for i in places]:
                        outputs = partial(branch.pull, given(takers))
                        if flow.want is None:
                            yield await drain(outputs, flow.over(takers))
                        else:
                            async for output in outputs(flow.over(takers)):
                                yield output
            else:
                found: list[Batch] = [[] for _ in batch]
                for branch, places in routes:
                    await _extend(found, branch, batch, places, flow)
                yield _adopted(batch, found)

    async def joined(upstream: Upstream, flow: Flow) -> Stream:
        yield await drain(partial(pull, upstream), flow)

    return Step(lambda upstream, flow: (joined if flow.want is None else pull)(upstream, flow), collective)


def _union(call: Call, plan: Plan) -> Step:
    async def route(batch: Batch, flow: Flow) -> list[list[int]]:
        return [list(range(len(batch)))] * len(call.args)

    return _branching(route, list(map(plan.child, call.args)))


def _choose(call: Call, plan: Plan) -> Step:
    match call.args:
        case [Bytecode() | Token("T")]:
            return _switch(call, plan)
        case [Bytecode() | Predicate() as condition, *branches] if len(branches) in (1, 2):
            test = plan.child(Bytecode([["is", condition]]) if type(condition) is Predicate else condition)

            async def route(batch: Batch, flow: Flow) -> list[list[int]]:
                passed = await partition(test, batch, flow)
                return [[i for i, passes in enumerate(passed) if passes == side] for side in (True, False)]

            return _branching(route, [*map(plan.child, branches), chain([])][:2])
    raise call.misuse("a condition and one or two traversals, or a traversal and then options")


def _switch(call: Call, plan: Plan) -> Step:
    by, tests, branches, picks = by_of(call.args, plan), [], [], {}
    for args in call.take("option"):
        match args:
            case [Bytecode(), _]:
                raise InvalidInput("Traversal is not allowed as a Pick token; give option() a value or a predicate")
            case [Token("Pick", "none" | "unproductive" as name), _]:
                picks.setdefault(name, len(branches))
            case [wanted, _] if wanted != Token("Pick", "any"):
                tests.append((len(branches), test_of(as_predicate(wanted))))
            case _:
                raise Call("option", args).misuse(
                    "a value, a predicate, Pick.none or Pick.unproductive, and a traversal"
                )
        branches.append(plan.child(args[1]))
    unchanged = len(branches)

    def pick(value: Any) -> int:
        if value is MISSING:
            return picks.get("unproductive", unchanged)
        return next((branch for branch, test in tests if test(value)), picks.get("none", unchanged))

    async def route(batch: Batch, flow: Flow) -> list[list[int]]:
        places: list[list[int]] = [[] for _ in range(unchanged + 1)]
        for i, branch in enumerate(await flow.run.each(pick, await by(batch, flow))):
            places[branch].append(i)
        return places

    return _branching(route, [*branches, chain([])])


def _per_traverser(build: Builder) -> Builder:
    return lambda call, plan: plan.per_traverser(lambda: build(call, plan))


STEPS: dict[str, Builder] = {
    **dict.fromkeys(("map", "flatMap", "local", "optional", "sideEffect"), _per_traverser(_with_one_child)),
    "coalesce": _per_traverser(_coalesce),
    "union": _per_traverser(_union),
    "choose": _per_traverser(_choose),
}
