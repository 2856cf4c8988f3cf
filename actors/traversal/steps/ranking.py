"""Steps that sort the stream, or take a part of it. With `Scope.local` they do so within each collection."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from ....model.errors import InvalidInput
from ..language.calls import Call
from ..language.comparing import order_key
from ..language.faults import Unsupported, check_frontier
from ..language.values import MISSING, OWN_KEYS, Set, Token, boxed, members
from .by import By, by_at, by_of, only_by
from .flow import (
    Batch,
    Flow,
    Run,
    Step,
    Stream,
    Traverser,
    Upstream,
    barrier,
    batchwise,
    by_scope,
    mapping,
    moved,
    singly,
    slices,
)
from .history import columns_by, is_full, required
from .plan import Builder, Plan


def _like(collection: Any, items: list[Any]) -> Any:
    if type(collection) is dict:
        return {boxed(entry.key): entry.value for entry in items}
    return Set(items) if type(collection) is Set else items


def _within(choose: Callable[[list[Any], Run], list[Any]]) -> Step:
    return mapping(lambda value, run: value if (items := members(value)) is None else _like(value, choose(items, run)))


def _range(call: Call, plan: Plan) -> Step:
    local = call.take_local()
    numbers = call.integers(2 if call.name == "range" else 1)
    low, high = {"range": numbers, "limit": (0, numbers[0]), "skip": (numbers[0], -1)}[call.name]
    if low < -1 or high < -1 or low > high > -1:
        raise InvalidInput(f"Not a legal range: [{low}, {high}]")
    low, end = max(low, 0), None if high == -1 else high
    if local:
        return _within(lambda items, _: items[low:end])

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        passed: Counter[int] = Counter()
        inner = flow._replace(want=end if end is not None else flow.want and flow.want + low, done=set(flow.done))
        if end == 0:
            inner.done.update(flow.scopes)
        async for batch in upstream(inner):
            kept = []
            for each in batch:
                if each.scope not in inner.done:
                    first = passed[each.scope]
                    last = passed[each.scope] = first + each.bulk
                    if end is not None and last >= end:
                        last = end
                        inner.done.add(each.scope)
                    if last > low:
                        kept.append(Traverser(each.value, each.scope, last - max(first, low), each.trail))
            yield kept
            inner.done.update(flow.done)

    return Step(pull, collective=True, bounds=end is not None)


def _tail(call: Call, plan: Plan) -> Step:
    local = call.take_local()
    count = call.integers(1)[0] if call.args else 1
    if count < 0:
        raise call.misuse("a number that is not negative")
    if local:
        return _within(lambda items, _: items[max(0, len(items) - count) :])

    async def change(batch: Batch, flow: Flow) -> Batch:
        taken: Counter[int] = Counter()
        kept = []
        for each in reversed(batch):
            if bulk := min(each.bulk, count - taken[each.scope]):
                taken[each.scope] += bulk
                kept.append(Traverser(each.value, each.scope, bulk, each.trail))
        return kept[::-1]

    return barrier(change)


def _sample(call: Call, plan: Plan) -> Step:
    local = call.take_local()
    if (count := call.integers(1)[0]) < 0:
        raise call.misuse("a number that is not negative")

    if call.take("by"):
        raise Unsupported("weights for sample()")

    def choose(items: list[Any], run: Run) -> list[Any]:
        return items if len(items) <= count else run.random.sample(items, count)

    async def change(batch: Batch, flow: Flow) -> Batch:
        return [each for own in by_scope(singly(batch), flow).values() for each in choose(own, flow.run)]

    return _within(choose) if local else barrier(change)


def _dedup(call: Call, plan: Plan) -> Step:
    if call.take_local():
        return mapping(lambda value, _: value if (items := members(value)) is None else Set.of(items))
    labels, by = call.texts(), only_by(call, plan)
    if None in labels:
        raise call.misuse("labels")

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        seen = flow.seen.setdefault(pull, set())
        async for batch in slices(upstream, flow):
            if labels:
                found = [[required(each, label, flow.run) for each in batch] for label in labels]
                rows = zip(*await columns_by([by] * len(labels), batch, found, flow), strict=True)
                values = [list(row) if is_full(row) else MISSING for row in rows]
            else:
                values = await by(batch, flow)
            kept = []
            keys = values
            if not OWN_KEYS.issuperset(map(type, values)):
                keys = await flow.run.each(lambda value: value if value is MISSING else boxed(value), values)
            for each, key in zip(batch, keys, strict=True):
                if key is not MISSING and (each.scope, key) not in seen:
                    seen.add((each.scope, key))
                    kept.append(each if each.bulk == 1 else Traverser(each.value, each.scope, 1, each.trail))
            yield kept

    return Step(pull, collective=True)


def _order(call: Call, plan: Plan) -> Step:
    local = call.take_local()
    call.no_args()
    criteria: list[tuple[By, str]] = []
    for args in call.take("by") or [[]]:
        directed = bool(args) and type(args[-1]) is Token and args[-1].kind == "Order"
        criteria.append((by_of(args[:-1] if directed else args, plan), args[-1].name if directed else "asc"))
        plan.merges &= criteria[-1][1] != "shuffle"

    async def ranked(batch: Batch, values: list[Any] | None, flow: Flow) -> list[int]:
        """The places in their new order, without those for which a `by` gives nothing."""
        columns = [await (by(batch, flow) if values is None else by_at(by, batch, values, flow)) for by, _ in criteria]
        places = [i for i, row in enumerate(zip(*columns, strict=True)) if is_full(row)]
        for column, (_, direction) in zip(reversed(columns), reversed(criteria), strict=True):
            if direction == "shuffle":
                flow.run.random.shuffle(places)
            else:
                keys = await flow.run.each(order_key, column)
                places.sort(key=keys.__getitem__, reverse=direction == "desc")
                await flow.run.spend(len(places))
        return places

    async def of_stream(batch: Batch, flow: Flow) -> Batch:
        return [batch[i] for i in await ranked(batch, None, flow)]

    async def of_collections(batch: Batch, flow: Flow) -> Batch:
        owners, items = [], []
        for n, each in enumerate(batch):
            items += members(each.value) or ()
            owners += [n] * (len(items) - len(owners))
            check_frontier(len(items))
        ordered: list[list[Any]] = [[] for _ in batch]
        for i in await ranked([batch[n] for n in owners], items, flow):
            ordered[owners[i]].append(items[i])
        values = [
            _like(each.value, own) if type(each.value) is dict else each.value if members(each.value) is None else own
            for each, own in zip(batch, ordered, strict=True)
        ]
        return moved(batch, values, flow.run)

    return batchwise(of_collections) if local else barrier(of_stream)


STEPS: dict[str, Builder] = {
    **dict.fromkeys(("range", "limit", "skip"), _range),
    "tail": _tail,
    "sample": _sample,
    "dedup": _dedup,
    "order": _order,
}
