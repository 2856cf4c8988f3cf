"""Steps that keep some traversers and drop the others."""

from collections.abc import Callable
from itertools import compress
from typing import Any

from ....model.errors import InvalidInput
from ....model.items import Props
from ...records import Key, id_of
from ..language.calls import Call, calls_of
from ..language.faults import Failed
from ..language.predicates import Test, as_predicate, test_of, tested_at_once, with_operands
from ..language.values import (
    ID,
    KEY,
    LABEL,
    MISSING,
    VALUE,
    Bytecode,
    Edge,
    Element,
    Path,
    Predicate,
    Property,
    Token,
    Vertex,
    as_id,
    describe,
    flattened,
    members,
)
from .by import by_at, by_of, load, part_of
from .flow import Batch, Flow, Step, barrier, batchwise, firsts, keeping
from .plan import Builder, Plan

ItemTest = Callable[[Key, str, Props], bool]
Condition = tuple[str | Token | None, Predicate | Bytecode | bool]  # A part, and a test of it or whether it is there.

AT_ONCE_FROM = 8  # Fewer values are tested sooner one by one.
_SHORTHANDS = {"hasId": ID, "hasLabel": LABEL, "hasKey": KEY, "hasValue": VALUE}
_ELEMENTS = frozenset({Vertex, Edge})
HAS_STEPS = ("has", "hasNot", *_SHORTHANDS)


def conditions(call: Call) -> list[Condition]:
    """What a step of the family of `has` asks for."""
    match call.name, call.args:
        case "has" | "hasNot", [str() | None as name]:
            return [(name, call.name == "has")]
        case "has", [str() | None | Token("T") as part, wanted]:
            return [_condition(part, wanted)]
        case "has", [str() | None | Predicate() as label, str() | None as name, wanted]:
            return [_condition(LABEL, label), _condition(name, wanted)]
        case "has" | "hasNot", _:
            raise call.misuse(
                "a property's name" + (", perhaps with a label and a value" if call.name == "has" else "")
            )
        case _, []:
            raise call.misuse("values or a predicate")
        case _, [Predicate() as predicate]:
            return [_condition(_SHORTHANDS[call.name], predicate)]
    choices = call.args if call.name == "hasValue" else flattened(call.args)
    return [_condition(_SHORTHANDS[call.name], Predicate("within", [choices]))]


def _condition(part: str | Token | None, wanted: Any) -> Condition:
    if type(wanted) is Bytecode:
        return part, wanted
    predicate = as_predicate(Predicate("within", [wanted]) if part == ID and type(wanted) is list else wanted)
    if part == ID:
        predicate = with_operands(predicate, lambda ids: list(map(as_id, ids)) if type(ids) is list else as_id(ids))
    return part, predicate


def item_test(call: Call) -> ItemTest | None:
    """The call as a test that a home can make of one item alone, if it is one."""
    if call.modulators:
        return None
    if call.name in HAS_STEPS:
        return _joined(all, [_part_test(*condition) for condition in conditions(call)])
    if call.name not in ("and", "or", "not", "filter", "where") or not call.args:
        return None
    if any(type(arg) is not Bytecode for arg in call.args) or (call.name not in ("and", "or") and call.args[1:]):
        return None
    children = [calls_of(arg.steps) for arg in call.args]
    tests = [_joined(all, [None if each.labels else item_test(each) for each in calls]) for calls in children]
    return _joined({"or": any, "not": lambda passed: not any(passed)}.get(call.name, all), tests)


def _joined(joint: Callable[[Any], bool], tests: list[ItemTest | None]) -> ItemTest | None:
    known = [test for test in tests if test]
    return (lambda *item: joint(test(*item) for test in known)) if len(known) == len(tests) else None


def _part_test(part: str | Token | None, wanted: Predicate | Bytecode | bool) -> ItemTest | None:
    if isinstance(wanted, Bytecode) or part in (KEY, VALUE):
        return None
    if isinstance(wanted, bool):
        return lambda key, label, props: (part in props) == wanted
    test = test_of(wanted)
    if isinstance(part, Token):
        return lambda key, label, props: test(id_of(key) if part == ID else label)
    return lambda key, label, props: part is not None and part in props and test(props[part])


def _has(call: Call, plan: Plan) -> Step:
    checks = [
        (part, wanted, by_of([wanted], plan) if type(wanted) is Bytecode else None, _value_test(wanted))
        for part, wanted in conditions(call)
    ]

    async def change(batch: Batch, flow: Flow) -> Batch:
        on_elements = _ELEMENTS.issuperset([type(each.value) for each in batch])
        for each in () if on_elements else batch:
            if not isinstance(each.value, Element | Property):
                raise InvalidInput(f"{call.name}() tests elements and properties, and met {describe(each.value)}")
        graph = flow.run.graph
        for part, wanted, by, test in checks:
            if on_elements and type(part) is str:
                await graph.load(keys := [each.value.key for each in batch])
                values = graph.values(keys, part, MISSING)
            else:
                if part != ID:
                    await load(batch, flow)
                values = [MISSING if part is None else _tested_part(each.value, part, graph) for each in batch]
            values = await by_at(by, batch, values, flow) if by else values
            passed = type(wanted) is Predicate and len(values) >= AT_ONCE_FROM and tested_at_once(wanted, values)
            batch = list(compress(batch, passed or await flow.run.each(test, values)))
        return batch

    return batchwise(change)


def _tested_part(value: Any, part: str | Token, graph: Any) -> Any:
    return MISSING if isinstance(value, Element) and part in (KEY, VALUE) else part_of(value, part, graph)


def _value_test(wanted: Predicate | Bytecode | bool) -> Test:
    if isinstance(wanted, Predicate):
        test = test_of(wanted)
        return lambda value: value is not MISSING and test(value)
    return lambda value: (value is not MISSING) == (wanted is not False)


def _is(call: Call, plan: Plan) -> Step:
    test = test_of(as_predicate(call.only()))
    return keeping(lambda each: test(each.value))


async def partition(child: Step, batch: Batch, flow: Flow) -> list[bool]:
    """For each traverser, whether the child gives anything."""
    return [value is not MISSING for value in await firsts(child, batch, flow)]


def connective(name: str, args: list[Any], plan: Plan) -> Step:
    """`and`, `or` or `not` of child traversals. Each child runs only for the traversers that are still undecided."""

    def build() -> Step:
        children = list(map(plan.child, args))

        async def change(batch: Batch, flow: Flow) -> Batch:
            undecided = list(range(len(batch)))
            for child in children:
                found = await partition(child, [batch[i] for i in undecided], flow)
                undecided = [i for i, gives in zip(undecided, found, strict=True) if gives == (name == "and")]
            left = set(undecided)
            return [each for i, each in enumerate(batch) if (i in left) != (name == "or")]

        return batchwise(change)

    return plan.per_traverser(build)


def _quantifier(call: Call, plan: Plan) -> Step:
    if call.name == "none" and not call.args:  # What `iterate()` sends before 3.8.
        return _discard(call, plan)
    if type(call.only("a predicate")) is not Predicate:
        raise call.misuse("a predicate")
    test = test_of(as_predicate(call.args[0]))
    joint = {"all": all, "any": any, "none": lambda passed: not any(passed)}[call.name]

    def passes(value: Any) -> bool:
        items = None if type(value) in (dict, Path) else members(value)
        return items is not None and joint(map(test, items))

    return keeping(lambda each: passes(each.value))


def _discard(call: Call, plan: Plan) -> Step:
    call.no_args()
    return keeping(lambda _: False)


def _coin(call: Call, plan: Plan) -> Step:
    if type(chance := call.only()) not in (int, float):
        raise call.misuse("a probability")
    plan.merges = False

    async def change(batch: Batch, flow: Flow) -> Batch:
        return [each for each in batch if flow.run.random.random() < chance]

    return batchwise(change)


def _fail(call: Call, plan: Plan) -> Step:
    message = " ".join(filter(None, call.texts())) or "a traverser reached fail()"

    def fail(_: object) -> bool:
        raise Failed(message)

    return keeping(fail)


async def _unchanged(batch: Batch, flow: Flow) -> Batch:
    return batch


def _identity(call: Call, plan: Plan) -> Step:
    call.no_args()
    return batchwise(_unchanged)


def _barrier(call: Call, plan: Plan) -> Step:
    if call.args:
        call.integers(1)
    return barrier(_unchanged)


STEPS: dict[str, Builder] = {
    **dict.fromkeys(HAS_STEPS, _has),
    **dict.fromkeys(("all", "any", "none"), _quantifier),
    "is": _is,
    "and": lambda call, plan: connective("and", call.args, plan),
    "or": lambda call, plan: connective("or", call.args, plan),
    "not": lambda call, plan: connective("not", [call.only("a traversal")], plan),
    "filter": lambda call, plan: connective("and", [call.only("a traversal")], plan),
    "discard": _discard,
    "coin": _coin,
    "fail": _fail,
    "identity": _identity,
    "barrier": _barrier,
}
