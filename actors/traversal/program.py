"""A whole traversal: checked and made into steps before anything is read or written, and then run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Any

from ...model.errors import InvalidInput
from ..net.deadline import Deadline
from ..records import Key
from .language.arithmetic import Operator, operator_of
from .language.calls import Call, calls_of
from .language.faults import Unsupported
from .language.values import MISSING, Bytecode, Strategy, describe, weigh
from .steps import (
    branches,
    contents,
    filters,
    history,
    hops,
    loops,
    merges,
    native,
    ranking,
    reducers,
    side_effects,
    starts,
    text,
    writes,
)
from .steps.flow import Batch, Flow, Run, Traverser, drain, given
from .steps.graph import Graph
from .steps.plan import Builder, Plan
from .steps.side_effects import SideEffect

_FAMILIES = (
    *(branches, contents, filters, history, hops, loops, merges),
    *(ranking, reducers, side_effects, starts, text, writes),
)
GREMLIN_STEPS: dict[str, Builder] = {name: build for family in _FAMILIES for name, build in family.STEPS.items()}
_NATIVE_STEPS = GREMLIN_STEPS | native.STEPS
_STARTS = ("V", "E", "addV", "addE", "mergeV", "mergeE", "inject", "union")

# They change how TinkerPop's own engine gets a result, and never the result.
_IDLE_STRATEGIES = frozenset(
    f"{name}Strategy"
    for name in (
        *("AdjacentToIncident", "ByModulatorOptimization", "Count", "EarlyLimit", "FilterRanking", "IdentityRemoval"),
        *("IncidentToAdjacent", "InlineFilter", "LambdaRestriction", "LazyBarrier", "MatchPredicate", "OrderLimit"),
        *("PathProcessor", "PathRetraction", "RepeatUnroll", "StandardVerification"),
    )
)


@dataclass
class Setup:
    """What was called on `g` before the first step."""

    options: dict[Any, Any] = field(default_factory=dict)
    side_effects: dict[str, tuple[Any, Operator | None]] = field(default_factory=dict)
    read_only: bool = False

    def apply(self, call: Call) -> None:
        match call.name, call.args:
            case "with", [str() as name, *value] if len(value) < 2:
                self.options[name] = value[0] if value else True
            case "withSideEffect", [str() as name, initial, *operator] if len(operator) < 2:
                weigh(initial)
                self.side_effects[name] = initial, operator_of(operator[0]) if operator else None
            case "with" | "withSideEffect", _:
                raise call.misuse("a name and a value")
            case "withStrategies" | "withoutStrategies", strategies:
                for strategy in strategies:
                    self._strategy(strategy, call.name == "withStrategies")
            case "tx", _:
                raise Unsupported("transactions", "each write takes effect by itself")
            case "withPath", []:
                pass
            case _:
                raise Unsupported(f"the step {call.name[:40]}()")

    def _strategy(self, strategy: Any, added: bool) -> None:
        if type(strategy) is not Strategy:
            raise InvalidInput(f"{describe(strategy)} is no strategy")
        if strategy.name == "OptionsStrategy":
            self.options = self.options | strategy.settings if added else {}
        elif strategy.name == "ReadOnlyStrategy":
            self.read_only = added
        elif strategy.name not in _IDLE_STRATEGIES:
            raise Unsupported(f"the strategy {strategy.name[:60]}")


class Program:
    """Its steps keep nothing from one run to the next."""

    def __init__(self, bytecode: Bytecode, *, is_native: bool = False, keeps_paths: bool = False) -> None:
        self.setup = Setup()
        for name, *args in bytecode.sources:
            self.setup.apply(Call(name, args))
        steps = bytecode.steps
        if not steps or (steps[0][0] not in _STARTS and steps[0][0] in GREMLIN_STEPS):
            raise InvalidInput(f"a traversal starts with one of {', '.join(f'{name}()' for name in _STARTS)}")
        self._plan = plan = Plan(_NATIVE_STEPS if is_native else GREMLIN_STEPS, is_native, keeps_paths)
        # What an operator makes of a side effect depends on how many values it is given at a time.
        plan.looked_up |= {name for name, (_, operator) in self.setup.side_effects.items() if operator}
        if ["and"] in steps or ["or"] in steps:  # They join all that is on either side, but for the start.
            head = next(i for i, step in enumerate(steps) if i and step[0] != "as")
            self._step = plan.build(calls_of(steps[:head]) + calls_of(steps[head:]))
        else:
            self._step = plan.build(calls_of(steps))
        if self.writes and self.setup.read_only:
            raise InvalidInput("The provided traversal has a mutating step and thus is not read only")

    @property
    def writes(self) -> bool:
        return self._plan.writes > 0

    @property
    def upserts(self) -> bool:
        return self._plan.upserts

    async def run(
        self, graph: Graph, deadline: Deadline, random: Random, starts: Sequence[Key] = ()
    ) -> tuple[Batch, Run]:
        plan = self._plan
        may_merge = plan.merges and not (plan.native or plan.keeps_paths or plan.writes)
        run = Run(graph, deadline, random, plan.keeps_paths, may_merge, starts)
        run.side_effects = {name: SideEffect(empty) for name, empty in plan.empty.items()}
        run.side_effects |= {name: SideEffect(*declared) for name, declared in self.setup.side_effects.items()}
        try:
            batch = await drain(partial(self._step.pull, given([Traverser(MISSING)])), Flow(run, (0,), {}, set()))
        except RecursionError:
            raise InvalidInput("the traversal's children are too long for how deeply they nest; flatten it") from None
        except ArithmeticError as error:
            raise InvalidInput(f"the traversal's arithmetic has no result ({type(error).__name__})") from None
        return [each for each in batch if each.value is not MISSING], run
