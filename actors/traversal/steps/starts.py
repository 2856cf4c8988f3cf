"""Where traversers come from: `V`, `E` and `inject`."""

from collections.abc import Callable
from typing import Any

from ....model.errors import InvalidInput
from ....model.items import unpack_body
from ...records import Key, Record, pack
from ..language.calls import Call, Instruction
from ..language.faults import MAX_ITEMS, check_frontier
from ..language.packing import pack_value, unpack_value
from ..language.values import ID, MISSING, Edge, Long, Predicate, Vertex, flattened, keys_for, weigh
from .by import load
from .filters import HAS_STEPS, conditions, item_test
from .flow import Batch, Flow, Run, Step, Stream, Traverser, Upstream, batchwise, chain, drain, slices, spread
from .graph import Selection
from .hops import HOPS
from .plan import Builder, Plan


def selector(filters: bytes) -> Callable[[Key, Record], bool]:
    """How a home tests its items against a `Selection`."""
    calls = [Call(name, args) for name, *args in unpack_value(filters)]
    tests = [test for call in calls if (test := item_test(call))]
    assert len(tests) == len(calls)
    # Text that a label or a property must equal is in the packed body, and is far quicker to look for there.
    needles = [
        pack(choices[0])
        for call in calls
        if call.name in HAS_STEPS
        for part, wanted in conditions(call)
        if part != ID and len(choices := _choices(wanted) or ()) == 1 and type(choices[0]) is str
    ]

    def passes(key: Key, record: Record) -> bool:
        body = record.body or b""
        for needle in needles:
            if needle not in body:
                return False
        if not tests:
            return True
        label, props = unpack_body(body)
        return all(test(key, label, props) for test in tests)

    return passes


def _choices(wanted: Any) -> list[Any] | None:
    """The values that a condition lets through, if it lists them."""
    if type(wanted) is not Predicate or wanted.name not in ("eq", "within"):
        return None
    return wanted.args if wanted.name == "eq" else wanted.args[0]


def _elements(call: Call, plan: Plan) -> Step:
    kind, prefix = (Vertex, b"v") if call.name == "V" else (Edge, b"e")
    if call.args:
        weigh(call.args)
        given = [kind(key) for key in keys_for(prefix, flattened(call.args))]
        return _listed(lambda _: given, kind is Edge or not _hop_follows(plan))
    filters: list[Call] = []
    for following in plan.following:
        if not item_test(following):
            break
        filters.append(following)
    for each in filters:
        for part, wanted in conditions(each) if each.name in HAS_STEPS else ():
            if part == ID and (ids := _choices(wanted)) is not None:
                named = [kind(key) for key in dict.fromkeys(keys_for(prefix, ids))]
                return _listed(lambda _, named=named: named, True)
    instructions: list[Instruction] = [[each.name, *plan.absorb(call).args] for each in filters]
    selection = Selection(prefix, pack_value(instructions), plan.native)
    after = plan.following[0] if plan.following else None
    if after and after.name == "count" and not after.args:
        call.labels = []
        plan.absorb(call)
        return _counted(selection)
    return _selected(kind, selection)


def from_starts(call: Call, plan: Plan) -> Step:
    """`V` with the ids that each run is given."""
    return _listed(lambda run: list(map(Vertex, run.starts)), not _hop_follows(plan))


def _hop_follows(plan: Plan) -> bool:
    """A hop finds out by itself which vertices exist."""
    return bool(plan.following) and plan.following[0].name in HOPS


def _listed(elements_of: Callable[[Run], list[Any]], check: bool) -> Step:
    async def to_each(batch: Batch, flow: Flow) -> Batch:
        elements = elements_of(flow.run)
        if len(batch) == 1:
            check_frontier(len(elements))
            return [flow.run.move(batch[0], element) for element in elements]
        return await spread(batch, lambda _: elements, flow.run)

    async def existing(batch: Batch, flow: Flow) -> Batch:
        graph = await load(batch, flow)
        return [each for each in batch if graph.exists(each.value.key)]

    return chain([batchwise(to_each), batchwise(existing)]) if check else batchwise(to_each)


def _selected(kind: type[Vertex | Edge], selection: Selection) -> Step:
    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        async for batch in slices(upstream, flow):
            after = 0, b""
            for size in (flow if len(batch) == 1 else flow.whole()).slice_sizes():
                most = min(size, MAX_ITEMS + 1)
                found = await flow.run.graph.select(selection, after, most)
                elements = list(map(kind, found))
                yield await spread(batch, lambda _, elements=elements: elements, flow.run)
                if len(found) < most or not flow.wanted(batch):
                    break
                after = selection.place(*found.popitem())

    return Step(pull)


def _counted(selection: Selection) -> Step:
    """The homes count, and send nothing else."""

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        bulks = dict.fromkeys(flow.scopes, 0)
        for each in await drain(upstream, flow):
            bulks[each.scope] += each.bulk
        count = await flow.run.graph.source.count(selection) if any(bulks.values()) else 0
        yield [flow.run.start(Long(bulk * count), scope) for scope, bulk in bulks.items()]

    return Step(pull, collective=True)


def _inject(call: Call, plan: Plan) -> Step:
    if plan.hosts[-2:-1] == ["repeat"]:
        raise InvalidInput("The parent of inject()-step can not be repeat()-step; use union() with constant()")
    weigh(call.args)

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        values = flow.run.made(call.args)
        yield await spread([Traverser(MISSING, scope) for scope in flow.scopes], lambda _: values, flow.run)
        async for batch in upstream(flow):
            yield [each for each in batch if each.value is not MISSING]

    return Step(pull, collective=True)


STEPS: dict[str, Builder] = {"V": _elements, "E": _elements, "inject": _inject}
