"""`repeat`, breadth first: all the traversers of a loop go round together."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ....model.errors import InvalidInput
from ..language.calls import Call
from ..language.faults import MAX_LOOPS, check_frontier
from ..language.values import Bytecode, Predicate
from .filters import partition
from .flow import Batch, Flow, Step, Stream, Upstream, batchwise, chain, drain, given, moved, slices
from .plan import Builder, Plan

MAX_UNROLLED = 8


@dataclass(frozen=True)
class Loop:
    body: Step
    name: str | None = None
    until: Step | int | None = None  # A test, or a number of rounds.
    emit: Step | bool = False
    until_first: bool = False  # Tested before each round, and not after it.
    emit_first: bool = False
    unique: bool = False  # It never comes back to a value.
    forgets: bool = False  # A `dedup` in the body starts afresh in each round.

    def step(self) -> Step:
        return Step(self._pull, self.body.collective or self.unique)

    async def _pull(self, upstream: Upstream, flow: Flow) -> Stream:
        together = self.body.collective or self.unique or bool(self.emit)  # What is emitted comes nearest first.
        if flow.want is not None and type(self.until) is int and not together:
            rounds = max(self.until, 0 if self.until_first else 1)
            if rounds <= MAX_UNROLLED:  # So that a limit stops every round early, and not only the last.
                async for batch in chain([self._round(count) for count in range(rounds)]).pull(upstream, flow):
                    yield batch
                return
        async for batch in given(await drain(upstream, flow))(flow) if together else slices(upstream, flow):
            held: Batch = []  # What leaves goes on as one frontier, unless a later step may have enough sooner.
            async for leaving in self._rounds(batch, flow):
                if flow.want is None:
                    held += leaving
                    check_frontier(len(held))
                else:
                    yield leaving
            yield held

    def _round(self, count: int) -> Step:
        def pull(upstream: Upstream, flow: Flow) -> Stream:
            return self.body.pull(lambda inner: upstream(inner._replace(loops=flow.loops)), self._at(flow, count))

        return Step(pull)

    def _at(self, flow: Flow, count: int) -> Flow:
        return flow._replace(loops=(*flow.loops, (self.name, count)), seen={} if self.forgets else flow.seen)

    async def _rounds(self, frontier: Batch, flow: Flow) -> Stream:
        visited = {(each.scope, each.value) for each in frontier} if self.unique else set()
        for count in range(MAX_LOOPS + 1):
            inner = self._at(flow, count)
            if count and not self.until_first:
                leaving, frontier = await self._split(frontier, inner, count)
                yield leaving
            if count and not self.emit_first:
                yield await self._emitted(frontier, inner)
            if self.until_first:
                leaving, frontier = await self._split(frontier, inner, count)
                yield leaving
            if self.emit_first:
                yield await self._emitted(frontier, inner)
            if not (frontier := flow.wanted(frontier)):
                return
            await flow.run.spend(len(frontier))
            frontier = await drain(partial(self.body.pull, given(frontier)), inner.over(frontier))
            if self.unique:
                frontier = first_visits(frontier, visited)
        raise InvalidInput(f"repeat() went round more than {MAX_LOOPS:,} times; end it with times() or simplePath()")

    async def _split(self, frontier: Batch, flow: Flow, count: int) -> tuple[Batch, Batch]:
        """Those that leave, and those that go on."""
        if not isinstance(self.until, Step):
            return (frontier, []) if self.until is not None and count >= self.until else ([], frontier)
        tested = list(zip(frontier, await partition(self.until, frontier, flow), strict=True))
        return [each for each, leaves in tested if leaves], [each for each, leaves in tested if not leaves]

    async def _emitted(self, frontier: Batch, flow: Flow) -> Batch:
        if not isinstance(self.emit, Step):
            return frontier if self.emit else []
        return [each for each, emits in zip(frontier, await partition(self.emit, frontier, flow), strict=True) if emits]


def first_visits(frontier: Batch, visited: set[Any]) -> Batch:
    fresh = []
    for each in frontier:
        if (each.scope, each.value) not in visited:
            visited.add((each.scope, each.value))
            fresh.append(each)
    return fresh


def _repeat(call: Call, plan: Plan) -> Step:
    match call.args:
        case []:
            raise InvalidInput("The repeat()-traversal was not defined: emit(), until() and times() need a repeat()")
        case [body]:
            name = None
        case [str() as name, body]:
            pass
        case _:
            raise call.misuse("a traversal, perhaps after a name")

    def condition(modulator: Call) -> Step:
        test = modulator.only("a traversal")
        return plan.child(Bytecode([["is", test]]) if type(test) is Predicate else test)

    until, emit = None, False
    for args in call.take("times"):
        (until,) = map(int, Call("times", args).integers(1))
    for args in call.take("until"):
        until = condition(Call("until", args))
    for args in call.take("emit"):
        emit = condition(Call("emit", args)) if args else True
    until_first = "until" in call.leading or "times" in call.leading
    return Loop(plan.child(body), name, until, emit, until_first, "emit" in call.leading).step()


def _loops(call: Call, plan: Plan) -> Step:
    if len(names := call.texts()) > 1:
        raise call.misuse("the name of one loop")

    async def change(batch: Batch, flow: Flow) -> Batch:
        counts = [count for name, count in flow.loops if not names or name == names[0]]
        if names and not counts:
            raise InvalidInput(f"loops() is in no repeat() called {names[0]!r}")
        return moved(batch, (counts[-1:] or [0]) * len(batch), flow.run)

    return batchwise(change)


STEPS: dict[str, Builder] = {"repeat": _repeat, "loops": _loops}
