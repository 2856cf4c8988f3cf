"""Making calls into steps, and learning on the way what the whole traversal needs."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ....model.errors import InvalidInput
from ..language.calls import Call, Instruction, calls_of
from ..language.faults import MAX_STEPS, Unsupported
from ..language.values import Bytecode, describe
from .flow import Batch, Flow, Step, Stream, Traverser, Upstream, batchwise, chain, drain, given, singly

Builder = Callable[[Call, "Plan"], Step]


@dataclass
class Plan:
    builders: Mapping[str, Builder]
    native: bool  # From the client's `V()`, whose results come in the order in which the DCs store them.
    keeps_paths: bool = False
    merges: bool = True
    upserts: bool = False
    writes: int = 0  # How many steps write to the graph.
    drops: int = 0  # How many of those only remove, which comes to the same in any order.
    stored: list[str] = field(default_factory=list)  # The side effect that each step adds to, of those that do.
    looked_up: set[str | None] = field(default_factory=set)  # The keys that steps read; None is one computed later.
    lazy: set[str] = field(default_factory=set)  # The side effects that grow a traverser at a time.
    empty: dict[str, Any] = field(default_factory=dict)  # What each side effect starts as.
    following: deque[Call] = field(default_factory=deque)  # After the call in hand, which may take some for its own.
    hosts: list[str] = field(default_factory=list)  # The call in hand, and before it those that it is a child of.
    _size: int = 0

    def child(self, bytecode: Any) -> Step:
        if type(bytecode) is not Bytecode:
            raise InvalidInput(f"{self.hosts[-1]}() needs a traversal where it was given {describe(bytecode)}")
        if bytecode.sources:
            raise InvalidInput("a child traversal starts with __, and has no options of its own")
        return self.build(calls_of(bytecode.steps))

    def build(self, calls: list[Call]) -> Step:
        self._size += len(calls)
        if self._size > MAX_STEPS:
            raise InvalidInput(f"a traversal has at most {MAX_STEPS:,} steps; split it")
        outer, self.following, steps = self.following, deque(calls), []
        while self.following:
            call = self.following.popleft()
            steps.append(self._step(call))
            if call.labels:
                steps.append(_labelling(tuple(call.labels)))
        self.following = outer
        return chain(steps)

    def absorb(self, host: Call) -> Call:
        """Make the next call a part of `host`, which gets its labels."""
        call = self.following.popleft()
        check_modulators(call)
        host.labels += call.labels
        return call

    def per_traverser(self, build: Callable[[], Step]) -> Step:
        """A step whose children run for each traverser. They go one at a time if a child may see what it did for an
        earlier one, as in an upsert with `coalesce`, or if a limit must keep it from filling a side effect."""
        puts, stored = self.writes - self.drops, len(self.stored)
        step = build()
        keys = set(self.stored[stored:])
        self.merges &= not keys
        if step.collective:
            return step
        self.lazy |= keys
        if self.writes - self.drops > puts:
            return one_at_a_time(step, lambda _: True)
        if keys:
            return one_at_a_time(step, lambda flow: flow.want is not None or bool(self.looked_up & {None, *keys}))
        return step

    def _step(self, call: Call) -> Step:
        if call.name not in self.builders:
            raise Unsupported(f"the step {call.name[:40]}()")
        writes = self.writes
        self.hosts.append(call.name)
        step = self.builders[call.name](call, self)
        self.hosts.pop()
        check_modulators(call)
        return _in_full(step) if self.writes > writes else step


def check_modulators(call: Call) -> None:
    left: list[Instruction] = [each for each in call.modulators if each[0] != "with"]  # Others' options do no harm.
    if left:
        raise InvalidInput(f"{call.name}() cannot be modulated by {left[0][0]}()")


def one_at_a_time(step: Step, needed: Callable[[Flow], bool]) -> Step:
    """`needed` is asked when the step runs, by when the whole traversal is known."""

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        async for batch in upstream(flow):
            for each in singly(batch):
                if each.scope not in flow.done:
                    async for result in step.pull(given([each]), flow):
                        yield result

    return step._replace(pull=lambda upstream, flow: (pull if needed(flow) else step.pull)(upstream, flow))


def _in_full(step: Step) -> Step:
    """What is written does not depend on how the stream was cut, nor on how much of it a later step wants."""

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        batch = await drain(upstream, flow)
        yield await drain(lambda whole: step.pull(given(batch), whole), flow)

    return step._replace(pull=pull)


def _labelling(labels: tuple[str, ...]) -> Step:
    async def change(batch: Batch, flow: Flow) -> Batch:
        def labelled(each: Traverser) -> Traverser:
            before, _, earlier = each.trail if flow.run.keeps_paths and each.trail else (each.trail, None, ())
            added = tuple(label for label in labels if label not in earlier)
            return Traverser(each.value, each.scope, each.bulk, (before, each.value, earlier + added))

        return list(map(labelled, batch))

    return batchwise(change)
