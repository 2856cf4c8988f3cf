"""Traversals, run at their origin. Each step takes the whole frontier, and costs at most one round of fetches."""

import operator
from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Any, NamedTuple

from ...model.errors import InvalidInput
from ...model.items import Props, unpack_body
from ..messages.reads import Want
from ..messages.traversals import Traverse, Traversed
from ..net.deadline import Deadline
from ..records import Arc, Hint, Key, Record, pack, unpack
from .billing import bill_route
from .locator import Locator
from .reads import BODY, Read, Reader
from .state.site import Site

MAX_FRONTIER = 1_000_000
MAX_ITEMS = 200_000  # Read by one traversal.
MAX_BYTES = 256 * 2**20
MAX_HOPS = 100

Step = Sequence[Any]  # A method of `Traversing` by name, then its arguments.

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    **{name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    "within": lambda value, choices: value in choices,
}


class Traverser(NamedTuple):
    key: Key
    before: "Traverser | None" = None
    arc: Arc | None = None  # For one on an edge: how it got there from `before`.

    def path(self) -> list[Key]:
        keys, at = [], self
        while at:
            keys.append(at.key)
            at = at.before
        return keys[::-1]


Frontier = list[Traverser]


class Traversals:
    """A DC's answers to traversals. `admit` lets a request wait, and `finish` counts a read as one pattern."""

    def __init__(
        self,
        site: Site,
        reader: Reader,
        locator: Locator,
        admit: Callable[[Coroutine[Any, Any, Any]], Coroutine[Any, Any, Any]],
        finish: Callable[[Read, Iterable[Key], float, float], None],
    ) -> None:
        self._site, self._reader, self._locator, self._finish = site, reader, locator, finish
        self.handlers = [Traverse.answered_by(lambda request: admit(self._run(request)))]

    async def _run(self, request: Traverse) -> Traversed:
        started, read = self._site.node.world.clock(), Read(request.terms)
        traversing = Traversing(self._site, self._reader, self._locator, read, Deadline(request.timeout_s))
        result = await traversing.run(*unpack(request.query))
        self._finish(read, read.records, started, traversing.modelled_ms)
        return Traversed(pack(result), traversing.stamps)


class Traversing:
    """One traversal as it runs. Everything that it reads adds up in `read`, and counts as one pattern."""

    def __init__(self, site: Site, reader: Reader, locator: Locator, read: Read, deadline: Deadline) -> None:
        self.read = read
        self.modelled_ms = 0.0
        self.stamps: dict[Key, tuple[int, int]] = {}
        self._site, self._reader, self._locator, self._deadline = site, reader, locator, deadline
        self._homes: dict[Key, int] = {}  # From adjacency; they spare a read the climb up the tree.
        self._bodies: dict[Key, tuple[str, Props]] = {}
        self._size_bytes = 0

    async def run(self, start: Sequence[Key], steps: Sequence[Step], result: Step) -> Any:
        frontier = [Traverser(key) for key in start]
        if not steps or steps[0][0] != "hop":  # A hop finds out by itself which of them exist.
            frontier = await self._existing(frontier)
        frontier = await self._through(steps, frontier)
        return await getattr(self, f"_as_{result[0]}")(frontier, *result[1:])

    async def _through(self, steps: Sequence[Step], frontier: Frontier) -> Frontier:
        for name, *args in steps:
            frontier = await getattr(self, f"_step_{name}")(frontier, *args)
        return frontier

    # Steps.

    async def _step_hop(
        self, frontier: Frontier, outgoing: bool | None, labels: tuple[str, ...], to_edge: bool
    ) -> Frontier:
        arcs = await self._arcs((each.key for each in frontier), outgoing, labels)
        _check_frontier(sum(len(arcs[each.key]) for each in frontier))
        if to_edge:
            return [Traverser(arc.edge, each, arc) for each in frontier for arc in arcs[each.key]]
        return [Traverser(arc.neighbour, each) for each in frontier for arc in arcs[each.key]]

    async def _step_end(self, frontier: Frontier, target: bool | None) -> Frontier:
        """From edges to their targets, their sources, or with None the ends that they were not entered by."""
        return [
            Traverser(each.arc.neighbour if target in (None, each.arc.outgoing) else each.before.key, each)
            for each in frontier
            if each.arc and each.before
        ]

    async def _step_has(self, frontier: Frontier, name: str, tests: Sequence[tuple[str, Any]]) -> Frontier:
        def passes(props: Props) -> bool:
            try:
                return name in props and all(COMPARISONS[test](_frozen(props[name]), value) for test, value in tests)
            except TypeError:  # Text is neither less nor more than a number.
                return False

        return [each for each in await self._existing(frontier) if passes(self._body(each.key)[1])]

    async def _step_label(self, frontier: Frontier, labels: Sequence[str]) -> Frontier:
        return [each for each in await self._existing(frontier) if self._body(each.key)[0] in labels]

    async def _step_dedup(self, frontier: Frontier) -> Frontier:
        return _first_visits(frontier, set())

    async def _step_order(self, frontier: Frontier, by: Sequence[tuple[str, bool]], ids_descending: bool) -> Frontier:
        frontier = sorted(
            await self._existing(frontier) if by else frontier, key=lambda each: each.key, reverse=ids_descending
        )
        for name, descending in reversed(by):
            values = [(self._body(each.key)[1].get(name), each) for each in frontier]
            present = [pair for pair in values if pair[0] is not None and pair[0] == pair[0]]  # NaN has no place.
            try:
                present.sort(key=operator.itemgetter(0), reverse=descending)
            except TypeError as error:
                raise InvalidInput(f"cannot order by {name!r}, whose values are of different kinds: {error}") from None
            frontier = [each for _, each in present] + [
                each for value, each in values if value is None or value != value
            ]
        return frontier

    async def _step_limit(self, frontier: Frontier, count: int) -> Frontier:
        return frontier[:count]

    async def _step_repeat(
        self, frontier: Frontier, steps: Sequence[Step], times: int, emit: bool, unique: bool
    ) -> Frontier:
        emitted: Frontier = []
        seen = {each.key for each in frontier}
        for _ in range(times):
            frontier = await self._through(steps, frontier)
            if unique:
                frontier = _first_visits(frontier, seen)
            if emit:
                emitted += frontier
                _check_frontier(len(emitted))
        return emitted if emit else frontier

    # Results.

    async def _as_keys(self, frontier: Frontier) -> list[Key]:
        return [each.key for each in frontier]

    async def _as_count(self, frontier: Frontier) -> int:
        return len(frontier)

    async def _as_items(
        self, frontier: Frontier, whole_paths: bool
    ) -> tuple[list[list[Key]], dict[Key, Record | None]]:
        """Each traverser's path, or only its end, and once each the records on them."""
        paths = [each.path() if whole_paths else [each.key] for each in frontier]
        keys = dict.fromkeys(key for path in paths for key in path)
        await self._load(keys)
        paths = [path for path in paths if all(map(self._exists, path))]
        return paths, {key: self.read.records[key] for key in keys if self._exists(key)}

    async def _as_shortest_path(
        self, frontier: Frontier, target: Key, outgoing: bool | None, labels: tuple[str, ...], max_hops: int
    ) -> list[Key] | None:
        """Breadth first from both ends, always widening the narrower side."""
        sides = [frontier, await self._existing([Traverser(target)])]
        reached = [{each.key: each for each in side} for side in sides]
        directions = outgoing, None if outgoing is None else not outgoing
        side = 0
        for hops in range(max_hops + 1):
            if met := next((each.key for each in sides[side] if each.key in reached[1 - side]), None):
                return reached[0][met].path() + reached[1][met].path()[-2::-1]
            if hops == max_hops or not all(sides):
                break
            side = int(len(sides[1]) < len(sides[0]))
            widened = await self._step_hop(sides[side], directions[side], labels, False)
            sides[side] = _first_visits(widened, set(reached[side]))
            reached[side] |= {each.key: each for each in sides[side]}
        return None

    # Reading.

    async def _existing(self, frontier: Frontier) -> Frontier:
        await self._load(each.key for each in frontier)
        return [each for each in frontier if self._exists(each.key)]

    async def _load(self, keys: Iterable[Key]) -> None:
        await self._round([key for key in dict.fromkeys(keys) if key not in self.read.records], BODY)

    async def _arcs(
        self, vertices: Iterable[Key], outgoing: bool | None, labels: tuple[str, ...]
    ) -> dict[Key, Sequence[Arc]]:
        keys = list(dict.fromkeys(vertices))
        read = await self._round(keys, Want(True, True, outgoing, labels))
        for key, arcs in read.arcs.items():
            if record := read.records[key]:
                for arc in arcs:
                    self._homes[arc.neighbour] = arc.neighbour_home
                    self._homes[arc.edge] = record.home if arc.outgoing else arc.neighbour_home
        return {key: read.arcs.get(key, ()) for key in keys}

    async def _round(self, keys: list[Key], want: Want) -> Read:
        whole = self.read
        read = Read(whole.terms, want)
        if len(whole.records) + sum(key not in whole.records for key in keys) > MAX_ITEMS:
            raise InvalidInput(f"the traversal would read more than {MAX_ITEMS:,} items; narrow it, or add limit()")
        if missing := self._reader.take_local(read, keys):
            for key in missing:
                if (home := self._homes.get(key)) is not None and self._locator.recall(key) is None:
                    self._locator.remember(key, Hint(1 << home, home, 0))
            await self._reader.take_remote(read, missing, self._deadline)
        if keys:
            self.modelled_ms += bill_route(self._site, read)
        for key in keys:
            if key not in whole.records:
                record = whole.records[key] = read.records[key]
                self._size_bytes += record.size_bytes if record else 0
        if self._size_bytes > MAX_BYTES:
            raise InvalidInput(f"the traversal reads more than {MAX_BYTES:,} bytes; narrow it, or add limit()")
        whole.served_by |= read.served_by
        whole.layer = max(whole.layer, read.layer)
        for key, record in read.records.items():
            if record:  # A session must hear of the oldest state that was used, and of the newest.
                oldest, newest = self.stamps.get(key, (record.stamp, record.stamp))
                self.stamps[key] = min(oldest, record.stamp), max(newest, record.stamp)
        return read

    def _exists(self, key: Key) -> bool:
        record = self.read.records[key]
        return record is not None and record.body is not None

    def _body(self, key: Key) -> tuple[str, Props]:
        if key not in self._bodies:
            record = self.read.records[key]
            assert record and record.body
            self._bodies[key] = unpack_body(record.body)
        return self._bodies[key]


def _first_visits(frontier: Frontier, seen: set[Key]) -> Frontier:
    fresh = []
    for each in frontier:
        if each.key not in seen:
            seen.add(each.key)
            fresh.append(each)
    return fresh


def _frozen(value: Any) -> Any:
    """A value as it would arrive in a message, where lists are tuples."""
    if isinstance(value, list):
        return tuple(map(_frozen, value))
    return {name: _frozen(inner) for name, inner in value.items()} if isinstance(value, dict) else value


def _check_frontier(size: int) -> None:
    if size > MAX_FRONTIER:
        raise InvalidInput(
            f"the frontier would hold {size:,} traversers, and the limit is {MAX_FRONTIER:,}; add dedup() or limit()"
        )
