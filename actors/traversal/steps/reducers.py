"""Steps that make one value of many."""

from collections.abc import Awaitable, Callable
from decimal import Decimal
from functools import reduce
from typing import Any

from ..language.arithmetic import OPERATORS, number, operator_of
from ..language.calls import Call
from ..language.values import COLLECTIONS, MISSING, Bytecode, Long, boxed, size_of, weigh
from .by import By, by_of, itself, only_by
from .contents import members_or_itself
from .flow import Batch, Flow, Step, Traverser, barrier, by_scope, first_of_scopes, firsts, mapping, singly
from .plan import Builder, Plan

Reduction = Callable[[list[Batch], Flow], Awaitable[list[Any]]]  # A value for each group of traversers, or `MISSING`.


def _reducing(reduction: Reduction) -> Step:
    async def change(batch: Batch, flow: Flow) -> Batch:
        groups = by_scope(batch, flow)
        values = await reduction(list(groups.values()), flow)
        values = await flow.run.each(lambda value: value if value is MISSING else flow.run.made(value), values)
        return [
            flow.run.start(value, scope) for scope, value in zip(groups, values, strict=True) if value is not MISSING
        ]

    return barrier(change)


def _of_each(function: Callable[[Batch], Any]) -> Reduction:
    return lambda groups, flow: flow.run.each(function, groups)


def _count(batch: Batch) -> Long:
    return Long(sum(each.bulk for each in batch))


def _sum(batch: Batch) -> Any:
    terms = (number(each.value) if each.bulk == 1 else OPERATORS["mult"](each.value, each.bulk) for each in batch)
    return reduce(OPERATORS["sum"], terms)


def _mean(batch: Batch) -> Any:
    total = _sum(batch)
    return (total if type(total) is Decimal else float(total)) / _count(batch)


_STATISTICS: dict[str, Callable[[Batch], Any]] = {
    "sum": _sum,
    "mean": _mean,
    "min": lambda batch: reduce(OPERATORS["min"], (each.value for each in batch)),
    "max": lambda batch: reduce(OPERATORS["max"], (each.value for each in batch)),
}


def _statistic(call: Call, plan: Plan) -> Step:
    local = call.take_local()
    call.no_args()

    def of(batch: Batch) -> Any:
        """Nulls are passed over, and of nulls alone it is null."""
        known = [each for each in batch if each.value is not None]
        return _STATISTICS[call.name](known) if known else None if batch else MISSING

    if local:
        return mapping(lambda value, _: of(list(map(Traverser, members_or_itself(value)))))
    return _reducing(_of_each(of))


def _count_step(call: Call, plan: Plan) -> Step:
    local = call.take_local()
    call.no_args()
    if local:
        return mapping(lambda value, _: Long(size_of(value) if type(value) in COLLECTIONS else 1))
    return _reducing(_of_each(_count))


def _fold(call: Call, plan: Plan) -> Step:
    if not call.args:
        return _reducing(_of_each(lambda batch: [each.value for each in singly(batch)]))
    if len(call.args) != 2:
        raise call.misuse("nothing, or a seed and an Operator")
    weigh(seed := call.args[0])
    operate = operator_of(call.args[1])

    async def reduction(groups: list[Batch], flow: Flow) -> list[Any]:
        totals = []
        for batch in groups:
            totals.append(seed)
            for each in singly(batch):
                totals[-1] = flow.run.made(operate(totals[-1], each.value))
                await flow.run.spend(0)
        return totals

    return _reducing(reduction)


def grouping(call: Call, plan: Plan) -> tuple[By, Reduction]:
    """What `group` or `groupCount` takes as a traverser's key, and makes of the traversers that share one."""
    if call.name == "groupCount":
        return only_by(call, plan), _of_each(_count)
    key_args, value_args = [*call.take("by", 2), [], []][:2]
    key = by_of(key_args, plan)
    if len(value_args) != 1 or type(value_args[0]) is not Bytecode:
        return key, _listing(by_of(value_args, plan) if value_args else itself)
    stored = len(plan.stored)
    child = plan.child(value_args[0])
    plan.merges &= len(plan.stored) == stored

    async def together(groups: list[Batch], flow: Flow) -> list[Any]:
        batch = [Traverser(each.value, n, each.bulk, each.trail) for n, own in enumerate(groups) for each in own]
        return await first_of_scopes(child, batch, len(groups), flow)

    async def of_the_last(groups: list[Batch], flow: Flow) -> list[Any]:
        lists = await _listing(lambda batch, flow: firsts(child, batch, flow))(groups, flow)
        return [values[-1] if values else MISSING for values in lists]

    return key, together if child.collective else of_the_last


def _listing(by: By) -> Reduction:
    async def reduction(groups: list[Batch], flow: Flow) -> list[Any]:
        values = iter(await by(singly([each for own in groups for each in own]), flow))
        return [[value for _ in range(_count(own)) if (value := next(values)) is not MISSING] for own in groups]

    return reduction


async def keyed(key: By, batch: Batch, flow: Flow) -> list[tuple[Any, Traverser]]:
    """Each traverser that has a key, after that key as a map would hold it."""
    keys = await flow.run.each(lambda value: value if value is MISSING else boxed(value), await key(batch, flow))
    return [pair for pair in zip(keys, batch, strict=True) if pair[0] is not MISSING]


def group(call: Call, plan: Plan) -> Step:
    key, reduce_group = grouping(call, plan)

    async def reduction(scopes: list[Batch], flow: Flow) -> list[Any]:
        batch = [Traverser(each.value, n, each.bulk, each.trail) for n, own in enumerate(scopes) for each in own]
        groups: dict[tuple[int, Any], Batch] = {}
        for name, each in await keyed(key, batch, flow):
            groups.setdefault((each.scope, name), []).append(each)
        maps: list[dict[Any, Any]] = [{} for _ in scopes]
        for (n, name), value in zip(groups, await reduce_group(list(groups.values()), flow), strict=True):
            if value is not MISSING:
                maps[n][name] = value
        return maps

    return _reducing(reduction)


STEPS: dict[str, Builder] = {**dict.fromkeys(_STATISTICS, _statistic), "count": _count_step, "fold": _fold}
