"""The graph as one traversal sees it: each item is fetched once, and the traversal's own writes show at once."""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import filterfalse
from typing import Any, NamedTuple, Protocol

from ....model.items import Props, unpack_body
from ...messages.reads import Page, Want
from ...records import Arc, Key, Record, is_vertex
from ..language.faults import MAX_FRONTIER

Body = tuple[str, Props]
Place = tuple[int, Key]  # Where an item stands in the order of a scan.
Way = tuple[bool | None, tuple[str, ...]]  # Whether arcs are outgoing, and their labels, as in a `Want`.

_NO_ARCS = Page([], None)
_SMALL_BYTES = 512
_ABSENT, _NO_SCALAR = object(), object()


class Selection(NamedTuple):
    """The vertices or the edges that pass some filters."""

    prefix: bytes
    filters: bytes  # Packed instructions.
    by_home: bool = False  # In the order of the DCs and then of the ids, and not of the ids alone.

    def place(self, key: Key, record: Record) -> Place:
        return record.home if self.by_home else 0, key


class Source(Protocol):
    """Each call is one round."""

    async def fetch(self, keys: list[Key], want: Want) -> tuple[Mapping[Key, Record | None], Mapping[Key, Page]]: ...

    async def select(self, selection: Selection, after: Place, most: int) -> dict[Key, Record]: ...

    async def count(self, selection: Selection) -> int: ...


class NewItem(NamedTuple):
    id: str | None  # None lets the store choose.
    label: str
    props: Props
    ends: tuple[Key, Key] | None = None


class Sink(Protocol):
    async def create(self, items: Sequence[NewItem]) -> list[Key]:
        """Raises `Conflict` for an id that is in use."""
        ...

    async def update(self, changes: Mapping[Key, Props]) -> None:
        """A value of None removes its property."""
        ...

    async def delete(self, keys: Sequence[Key]) -> None: ...


class Graph:
    def __init__(self, source: Source, sink: Sink | None = None) -> None:
        self.source = source
        self.records: dict[Key, Record | None] = {}
        self.ends: dict[Key, tuple[Key, Key]] = {}  # Of the edges met so far, be it only in an adjacency.
        self._sink = sink
        self._bodies: dict[Key, Body] = {}
        self._arcs: dict[Way, dict[Key, Page]] = {}
        self._arc_count = 0

    async def load(self, keys: Iterable[Key]) -> None:
        missing = list(filterfalse(self.records.__contains__, dict.fromkeys(keys)))
        if missing := list(filterfalse(self._bodies.__contains__, missing)) if self._sink else missing:
            self._keep((await self.source.fetch(missing, Want()))[0])

    def exists(self, key: Key) -> bool:
        """For a key that was loaded, as is `body`."""
        record = self.records.get(key)
        return (record is not None and record.body is not None) or key in self._bodies

    def body(self, key: Key) -> Body | None:
        body = self._bodies.get(key)
        if body is None and (record := self.records.get(key)) and record.body:
            body = self._bodies[key] = unpack_body(record.body)
        return body

    def values(self, keys: Iterable[Key], name: str, default: Any) -> list[Any]:
        """One property of each."""
        values, unchanged = [], {} if self._sink else self.records
        for key in keys:
            packed = (record := unchanged.get(key)) and record.body
            value = _scalar(packed, name) if packed and len(packed) <= _SMALL_BYTES else _NO_SCALAR
            if value is _NO_SCALAR:
                value = body[1].get(name, _ABSENT) if (body := self.body(key)) else _ABSENT
            values.append(default if value is _ABSENT else value)
        return values

    def adjacencies(self, vertices: Iterable[Key], way: Way) -> dict[Key, Page]:
        """As much of each as has been read so far, which may be nothing."""
        if self._arc_count > MAX_FRONTIER:
            self._arcs, self._arc_count = {}, 0
        known = self._arcs.setdefault(way, {})
        return {key: known.get(key) or known.setdefault(key, Page([], b"")) for key in vertices}

    async def extend(
        self, adjacencies: Mapping[Key, Page], way: Way, least: int | None = None, check: Callable[[int], object] = int
    ) -> None:
        """Read on until each is whole, or has `least` arcs. `check` is told how many have come, and may raise."""
        enough, arc_count, short = math.inf if least is None else least, 0, adjacencies
        while short := {key: own for key, own in short.items() if own.rest is not None and len(own.arcs) < enough}:
            if arc_count:
                check(arc_count)
                await asyncio.sleep(0)
            after = {key: own.rest for key, own in short.items() if own.rest}
            want = Want(len(after) < len(short), True, *way, least, after)
            records, pages = await self.source.fetch(list(short), want)
            if want.body:
                self._keep(records)
            for key, own in short.items():
                page = pages.get(key, _NO_ARCS)
                own.arcs += page.arcs
                own.rest = page.rest
                arc_count += len(page.arcs) + 1
        self._arc_count += arc_count

    async def arcs(self, vertices: Iterable[Key], way: Way) -> dict[Key, list[Arc]]:
        await self.extend(adjacencies := self.adjacencies(vertices, way), way)
        return {key: own.arcs for key, own in adjacencies.items()}

    async def select(self, selection: Selection, after: Place, most: int) -> dict[Key, Record]:
        found = await self.source.select(selection, after, most)
        self._keep(found)
        return found

    async def create(self, items: Sequence[NewItem]) -> list[Key]:
        assert self._sink
        keys = await self._sink.create(items)
        for key, item in zip(keys, items, strict=True):
            self._bodies[key] = item.label, item.props
            if item.ends:
                self.ends[key] = item.ends
                for known in self._arcs.values():
                    for end in item.ends:
                        known.pop(end, None)
        return keys

    async def update(self, changes: Mapping[Key, Props]) -> None:
        assert self._sink
        await self._sink.update(changes)
        for key, change in changes.items():
            if body := self.body(key):
                kept = {
                    name: value for name, value in (body[1] | change).items() if value is not None or name not in change
                }
                self._bodies[key] = body[0], kept

    async def delete(self, keys: Sequence[Key]) -> None:
        assert self._sink
        await self._sink.delete(keys)
        self.forget()  # A vertex takes edges with it that are not known here.

    def forget(self) -> None:
        self.records.clear()
        self._bodies.clear()
        self._arcs.clear()

    def _keep(self, records: Mapping[Key, Record | None]) -> None:
        known = self.records
        if is_vertex(min(records, default=b"")) and known.keys().isdisjoint(records):  # Edges' keys come first.
            known |= records
            return
        for key, record in records.items():
            if key not in known:
                known[key] = record
                if record and record.src and record.dst:
                    self.ends[key] = record.src, record.dst


@lru_cache(2**15)
def _scalar(body: bytes, name: str) -> Any:
    """A property of a small body, remembered from one traversal to the next. A list or a map is not shared."""
    value = unpack_body(body)[1].get(name, _ABSENT)
    return _NO_SCALAR if type(value) in (list, dict) else value
