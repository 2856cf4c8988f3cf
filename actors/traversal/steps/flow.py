"""Traversers, and how they flow from step to step in batches.

A batch is a whole frontier, so a step costs one round of fetches. Only ahead of a `limit` is it cut into slices, which
grow until the limit is met. A child traversal runs once for all of its parents: each traverser carries the number of
its parent as its scope, and steps such as `count` and `limit` keep the scopes apart.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from ....model.errors import InvalidInput
from ...net.deadline import Deadline
from ...records import Key
from ..language.faults import MAX_MEMBERS, TimeUp, check_frontier
from ..language.values import COLLECTIONS, MISSING, size_of, weigh
from .graph import Graph

FIRST_SLICE, SLICE_GROWTH = 16, 16
WORK_PER_TURN = 10_000  # In traversers. After it, the event loop's other tasks get their turn.
MAX_LAZY_STEPS = 24  # Each is a frame on the stack.

S = TypeVar("S")
T = TypeVar("T")

Trail = tuple[Any, Any, tuple[str, ...]] | None  # The trail before, a value, and its labels.


class Traverser(Struct, gc=False):
    value: Any
    scope: int = 0
    bulk: int = 1  # How many traversers it stands for.
    trail: Trail = None  # Every value that it stood on if paths are kept, and else only those with labels.


Batch = list[Traverser]


@dataclass(slots=True)
class Run:
    """What all the steps of one running traversal share."""

    graph: Graph
    deadline: Deadline
    random: Random
    keeps_paths: bool
    merges: bool  # Whether traversers at one vertex may be made into one.
    starts: Sequence[Key] = ()  # For a program that is run from many places.
    side_effects: dict[str, Any] = field(default_factory=dict)
    text_length: int = 0  # Of all the text that steps have made.
    _members: int = 0
    _work: int = 0
    _heaviest: int = 1

    def move(self, traverser: Traverser, value: Any) -> Traverser:
        trail = (traverser.trail, value, ()) if self.keeps_paths else traverser.trail
        return Traverser(value, traverser.scope, traverser.bulk, trail)

    def start(self, value: Any, scope: int) -> Traverser:
        return Traverser(value, scope, 1, (None, value, ()) if self.keeps_paths else None)

    def made(self, value: T) -> T:
        """Every collection that a step builds goes through here."""
        weight = weigh(value)
        self._work += weight
        self._heaviest = max(self._heaviest, weight)
        return value

    def allot(self, members: int) -> None:
        """Count the members of collections that steps make, as each of a million traversers may get a large one."""
        self._members += members
        self._work += members
        if self._members > MAX_MEMBERS:
            raise InvalidInput(f"the traversal's collections would have more than {MAX_MEMBERS:,} members; narrow it")

    async def spend(self, work: int) -> None:
        self._work += work + 20
        if self._work >= WORK_PER_TURN:
            self._work = 0
            await asyncio.sleep(0)
            if not self.deadline.left_s:
                raise TimeUp("the traversal ran out of time; narrow it, add limit(), or allow it more")

    async def parts(self, items: list[T]) -> AsyncIterator[list[T]]:
        """With turns for other tasks in between. They come sooner once the traversal has large values to work on."""
        start = 0
        while part := self._part(items, start):
            start += len(part)
            yield part
            await self.spend(len(part) * (1 + self._heaviest // 10))

    async def each(self, function: Callable[[S], T], items: list[S]) -> list[T]:
        """`map`, a part at a time."""
        results: list[T] = []
        while part := self._part(items, len(results)):
            made: list[Any] = list(map(function, part))
            results += made
            if not COLLECTIONS.isdisjoint(map(type, made)):
                self.allot(sum([size_of(each) for each in made if type(each) in COLLECTIONS]))
            await self.spend(len(part) * (1 + self._heaviest // 10))
        return results

    def _part(self, items: list[T], start: int) -> list[T]:
        return items[start : start + max(1, min(500, 10 * WORK_PER_TURN // self._heaviest))]


class Flow(NamedTuple):
    """What a step is told by those after it."""

    run: Run
    scopes: Collection[int]
    seen: dict[object, set[Any]]  # What each `dedup` has let through.
    done: set[int]  # The scopes of which no more is wanted. It grows as the stream is read.
    want: int | None = None  # About how many traversers will do.
    loops: tuple[tuple[str | None, int], ...] = ()  # The name and count of each `repeat` around, innermost last.

    def whole(self) -> "Flow":
        return Flow(self.run, self.scopes, self.seen, set(), None, self.loops)

    def over(self, batch: Batch) -> "Flow":
        """For a branch that these traversers take together. A scope that is absent gets not even a count of 0."""
        return self._replace(scopes=dict.fromkeys(each.scope for each in batch))

    def child(self, count: int) -> "Flow":
        return Flow(self.run, range(count), {}, set(), None, self.loops)

    def wanted(self, batch: Batch) -> Batch:
        return [each for each in batch if each.scope not in self.done] if self.done else batch

    def slice_sizes(self) -> Iterator[int]:
        size = 2**62 if self.want is None or len(self.scopes) > 1 else max(FIRST_SLICE, 2 * self.want)
        while True:
            yield size
            size = min(SLICE_GROWTH * size, 2**62)


Stream = AsyncIterator[Batch]
Upstream = Callable[[Flow], Stream]
Change = Callable[[Batch, Flow], Awaitable[Batch]]


class Step(NamedTuple):
    pull: Callable[[Upstream, Flow], Stream]
    collective: bool = False  # What becomes of one traverser depends on the others.
    bounds: bool = False  # It may stop the steps before it early.


def given(batch: Batch) -> Upstream:
    async def stream(_: Flow) -> Stream:
        yield batch

    return stream


async def drain(upstream: Upstream, flow: Flow) -> Batch:
    whole: Batch = []
    async for batch in upstream(flow.whole()):
        whole += batch
        check_frontier(len(whole))
    return whole


async def slices(upstream: Upstream, flow: Flow) -> Stream:
    """What is still wanted of a stream."""
    sizes = flow.slice_sizes()
    size = next(sizes)
    async for batch in upstream(flow):
        while batch := flow.wanted(batch):
            cut = size if len(batch) > 2 * size else len(batch)
            await flow.run.spend(cut)
            yield batch[:cut]
            if batch := batch[cut:]:
                size = next(sizes)


def batchwise(change: Change) -> Step:
    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        async for batch in slices(upstream, flow):
            yield await change(batch, flow)

    return Step(pull)


def barrier(change: Change) -> Step:
    """A step that needs all of its input, be there none."""

    async def pull(upstream: Upstream, flow: Flow) -> Stream:
        batch = await drain(upstream, flow)
        await flow.run.spend(len(batch))
        yield await change(batch, flow)

    return Step(pull, collective=True)


def moved(batch: Batch, values: Sequence[Any], run: Run) -> Batch:
    """Each traverser at its new value, without those whose value is `MISSING`."""
    return [run.move(each, value) for each, value in zip(batch, values, strict=True) if value is not MISSING]


def mapping(function: Callable[[Any, Run], Any]) -> Step:
    async def change(batch: Batch, flow: Flow) -> Batch:
        return moved(batch, await flow.run.each(lambda each: function(each.value, flow.run), batch), flow.run)

    return batchwise(change)


def keeping(test: Callable[[Traverser], bool]) -> Step:
    async def change(batch: Batch, flow: Flow) -> Batch:
        return [each for each, passed in zip(batch, await flow.run.each(test, batch), strict=True) if passed]

    return batchwise(change)


async def spread(batch: Batch, function: Callable[[Any], Sequence[Any]], run: Run) -> Batch:
    """Each traverser at each of the values that `function` gives for its own."""
    result: Batch = []

    def add(each: Traverser) -> None:
        result.extend([run.move(each, value) for value in function(each.value)])
        check_frontier(len(result))

    await run.each(add, batch)
    return result


def singly(batch: Batch) -> Batch:
    """With no bulk."""
    check_frontier(sum(each.bulk for each in batch))
    return [Traverser(each.value, each.scope, 1, each.trail) for each in batch for _ in range(each.bulk)]


def by_scope(batch: Batch, flow: Flow) -> dict[int, Batch]:
    groups: dict[int, Batch] = {scope: [] for scope in flow.scopes}
    for each in batch:
        groups[each.scope].append(each)
    return groups


def chain(steps: Sequence[Step]) -> Step:
    """The steps in a row. A long row is run a part at a time, and a part ends where it can with a step that bounds."""
    parts: list[list[Step]] = [[]]
    for step in reversed(steps):
        if len(parts[-1]) == MAX_LAZY_STEPS or (step.bounds and parts[-1] and len(steps) > MAX_LAZY_STEPS):
            parts.append([])
        parts[-1].insert(0, step)

    def joined(part: list[Step], upstream: Upstream) -> Upstream:
        for step in part:
            upstream = partial(step.pull, upstream)
        return upstream

    async def in_parts(upstream: Upstream, flow: Flow) -> Stream:
        for part in parts[:0:-1]:
            upstream = given(await drain(joined(part, upstream), flow))
        async for batch in joined(parts[0], upstream)(flow):
            yield batch

    pull = in_parts if len(parts) > 1 else lambda upstream, flow: joined(parts[0], upstream)(flow)
    return Step(pull, any(step.collective for step in steps))


def as_scopes(parents: Batch) -> Batch:
    return [Traverser(each.value, scope, 1, each.trail) for scope, each in enumerate(parents)]


async def results(child: Step, parents: Batch, flow: Flow) -> list[Batch]:
    """All that a child traversal gives for each parent."""
    if not parents:
        return []
    inner = flow.child(len(parents))
    found = await drain(partial(child.pull, given(as_scopes(parents))), inner)
    await flow.run.spend(len(found))
    return list(by_scope(found, inner).values())


async def firsts(child: Step, parents: Batch, flow: Flow) -> list[Any]:
    """The first value that a child traversal gives for each parent, or `MISSING`."""
    return await first_of_scopes(child, as_scopes(parents), len(parents), flow)


async def first_of_scopes(child: Step, batch: Batch, count: int, flow: Flow) -> list[Any]:
    values, inner = [MISSING] * count, flow.child(count)._replace(want=1)
    if batch:
        async for found in child.pull(given(batch), inner):
            await flow.run.spend(len(found))
            for each in found:
                if each.scope not in inner.done:
                    inner.done.add(each.scope)
                    values[each.scope] = each.value
    return values
