"""The graph as one traversal sees it: each item is fetched once, and the traversal's own writes show at once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from ....model.items import Props, unpack_body
from ...messages.reads import Want
from ...records import Arc, Key, Record
from ..language.faults import MAX_FRONTIER

Body = tuple[str, Props]
Place = tuple[int, Key]  # Where an item stands in the order of a scan.


class Selection(NamedTuple):
    """The vertices or the edges that pass some filters."""

    prefix: bytes
    filters: bytes  # Packed instructions.
    by_home: bool = False  # In the order of the DCs and then of the ids, and not of the ids alone.

    def place(self, key: Key, record: Record) -> Place:
        return record.home if self.by_home else 0, key


class Source(Protocol):
    """Each call is one round."""

    async def fetch(
        self, keys: list[Key], want: Want
    ) -> tuple[Mapping[Key, Record | None], Mapping[Key, Sequence[Arc]]]: ...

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
        self._arcs: dict[Want, dict[Key, Sequence[Arc]]] = {}
        self._arc_count = 0

    async def load(self, keys: Iterable[Key]) -> None:
        records, bodies = self.records, self._bodies
        if missing := [key for key in dict.fromkeys(keys) if key not in records and key not in bodies]:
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

    async def arcs(
        self, vertices: Iterable[Key], outgoing: bool | None, labels: tuple[str, ...]
    ) -> Mapping[Key, Sequence[Arc]]:
        if self._arc_count > MAX_FRONTIER:
            self._arcs, self._arc_count = {}, 0
        want = Want(True, True, outgoing, labels)
        known = self._arcs.setdefault(want, {})
        if missing := [key for key in dict.fromkeys(vertices) if key not in known]:
            records, arcs = await self.source.fetch(missing, want)
            self._keep(records)
            known.update({key: arcs.get(key, ()) for key in missing})
            self._arc_count += sum(map(len, arcs.values()))
        return known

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
        for key, record in records.items():
            if key not in self.records:
                self.records[key] = record
                if record and record.src and record.dst:
                    self.ends[key] = record.src, record.dst
