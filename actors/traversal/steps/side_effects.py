"""Named collections that a traversal fills as it goes, and the steps that fill and give them."""

from copy import copy
from typing import Any

from ....model.errors import InvalidInput
from ..language.arithmetic import OPERATORS, Operator
from ..language.calls import Call
from ..language.faults import Unsupported, check_frontier
from ..language.values import MISSING, Long, Set, describe
from .by import only_by
from .flow import Batch, Flow, Run, Step, barrier, batchwise, moved, singly
from .plan import Builder, Plan
from .reducers import group, grouping, keyed


class SideEffect:
    """It changes in place. Traversers get a copy, so a value never changes under them and never holds itself."""

    def __init__(self, initial: Any, operate: Operator | None = None) -> None:
        self.groups: dict[Any, Batch] = {}
        self.initial = initial
        self._content, self._operate, self._shown = copy(initial), operate, MISSING

    def value(self, run: Run) -> Any:
        if self._shown is MISSING:
            self._shown = run.made(copy(self._content))
        return self._shown

    def add(self, values: list[Any], run: Run) -> None:
        content, operate = self._content, self._operate
        if operate is None and type(content) is list:
            content += values
            check_frontier(len(content))
        elif operate is None and type(content) is not Set:
            raise InvalidInput(f"aggregate() cannot add to {describe(content)}; give withSideEffect() an Operator")
        elif operate in (None, OPERATORS["addAll"], OPERATORS["assign"]):
            self._content = run.made((operate or OPERATORS["addAll"])(content, values))
        else:
            for value in values:
                self._content = operate(self._content, value)
        self._shown = MISSING

    def entries(self) -> dict[Any, Any]:
        """The map itself, to be changed."""
        if type(self._content) is not dict:
            raise InvalidInput(f"a group is kept in a map, and its side effect is {describe(self._content)}")
        self._shown = MISSING
        return self._content


def _declare(call: Call, plan: Plan, empty: Any) -> str:
    if type(name := call.only("a side effect's name")) is not str:
        raise call.misuse("a side effect's name")
    plan.stored.append(name)
    plan.empty.setdefault(name, empty)
    return name


def _aggregate(call: Call, plan: Plan) -> Step:
    lazy = call.take_local() or call.name == "store"  # As they were before 3.8, which says `local(aggregate())`.

    def build() -> Step:
        name, by = _declare(call, plan, []), only_by(call, plan)

        async def change(batch: Batch, flow: Flow) -> Batch:
            if batch:
                values = [each.value for each in singly(moved(batch, await by(batch, flow), flow.run))]
                flow.run.side_effects[name].add(values, flow.run)
            return batch

        return batchwise(change) if lazy else barrier(change)

    return plan.per_traverser(build) if lazy else build()


def _group(call: Call, plan: Plan) -> Step:
    if not call.args:
        return group(call, plan)
    name = _declare(call, plan, {})
    key, reduce_group = grouping(call, plan)

    async def change(batch: Batch, flow: Flow) -> Batch:
        effect, pairs = flow.run.side_effects[name], await keyed(key, batch, flow)
        if call.name == "groupCount":
            counts = effect.entries()
            for found, each in pairs:
                counts[found] = OPERATORS["sum"](counts.get(found, 0), Long(each.bulk))
            return batch
        for found, each in pairs:
            effect.groups.setdefault(found, []).append(each)
        touched = list(dict.fromkeys(found for found, _ in pairs))
        values = await reduce_group([effect.groups[found] for found in touched], flow)
        entries = effect.entries()
        for found, value in zip(touched, values, strict=True):
            if value is not MISSING:
                entries[found] = _appended(effect.initial[found], value) if found in effect.initial else value
        return batch

    return barrier(change)


def _appended(initial: Any, value: Any) -> list[Any]:
    if type(initial) is not list or type(value) is not list:
        raise Unsupported("a group that adds to what withSideEffect() gave its key, unless both are lists")
    return initial + value


def _cap(call: Call, plan: Plan) -> Step:
    if not (names := call.texts()):
        raise call.misuse("the names of side effects")

    async def change(batch: Batch, flow: Flow) -> Batch:
        run = flow.run
        if unknown := [name for name in names if name not in run.side_effects]:
            raise InvalidInput(f"cap() names {describe(unknown[0])}, and no side effect is called that")
        values = {name: run.side_effects[name].value(run) for name in names}
        value = values[names[0]] if len(names) == 1 else run.made(values)
        return [run.start(value, scope) for scope in flow.scopes]

    return barrier(change)


STEPS: dict[str, Builder] = {
    "aggregate": _aggregate,
    "store": _aggregate,
    "group": _group,
    "groupCount": _group,
    "cap": _cap,
}
