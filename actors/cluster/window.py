"""The root's memory of the latest requests and births, from which heat is worked out."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.graph import Bools, Floats, Ints
from ...model.trace import Trace
from ...policies.view import EarlierReads
from ..messages.tree import Access, Faded
from .directory import Directory
from .long_memory import LongMemory

MISSED, SLOW = 1, 2  # A read that is slow has missed its SLO too.
# A small store's window is as long as tells its items apart, so that its memory and its plans stay small too.
ACCESSES_PER_ITEM, MIN_ACCESSES = 50, 100_000
MAX_LABELS = 64  # Items with any further label are placed one by one.

_ROW: Any = np.int32
_DC: Any = np.int8


class Born(NamedTuple):
    """The items that were made, by row."""

    rows: Ints
    t: Floats
    label: Ints


class Remembered(NamedTuple):
    """All that a window holds, with rows in the place of items."""

    trace: Trace  # In the order in which the requests were reported.
    lateness: NDArray[np.int8]  # By request: 0 if it was in time, MISSED or SLOW.
    born: Born
    labels: tuple[str, ...] = ()
    earlier: EarlierReads | None = None

    @property
    def item_count(self) -> int:
        return len(self.trace.items) + len(self.born.rows)

    def renumbered(self, new_row: Ints) -> "Remembered":
        return self._replace(
            trace=replace(self.trace, items=new_row.astype(_ROW, copy=False)[self.trace.items]),
            born=self.born._replace(rows=new_row[self.born.rows]),
            earlier=self.earlier and self.earlier.renumbered(new_row),
        )


class Window:
    """Its traces are in narrow integers: they are most of the root."""

    def __init__(self, limit_items: int, part_items: int, directory: Directory) -> None:
        self.item_count = 0
        self.limit_items = self._most_items = limit_items
        self._part_items = part_items
        self._directory = directory
        self._parts: deque[Remembered] = deque()
        self._labels: dict[str, int] = {}
        self._long_memory = LongMemory(limit_items // 2)

    def fit(self, store_items: int) -> None:
        self.limit_items = min(self._most_items, max(ACCESSES_PER_ITEM * store_items, MIN_ACCESSES))

    def add(self, accesses: Sequence[Access]) -> int:
        """Returns the number of items that they touched."""
        part = self._part(accesses)
        added = part.item_count
        if self._parts and self._parts[-1].item_count < self._part_items:  # Few parts, however slow the load.
            part = joined([self._parts.pop(), part])
        self._parts.append(part)
        self.item_count += added
        self._trim()
        return added

    def add_earlier(self, accesses: Sequence[Access], is_whole: bool) -> None:
        """Requests from before all that are here. Of those that are not the whole of their time, only counts stay."""
        part = self._part(accesses)
        if is_whole:
            self._parts.appendleft(part)
            self.item_count += part.item_count
            self._trim()
        else:
            self._long_memory.add(part.trace)

    def add_counts(self, origin: int, counts: Sequence[Faded]) -> None:
        if counts:
            keys, t, values = zip(*counts, strict=True)
            self._long_memory.add_counts(self._directory.rows_of(keys), np.full(len(t), origin), np.array(t), values)

    def remembered(self) -> Remembered:
        return joined(self._parts)._replace(labels=tuple(self._labels), earlier=self._long_memory.reads())

    def trace(self) -> Trace:
        return concatenate([part.trace for part in self._parts])

    def renumber(self, new_row: Ints) -> None:
        self._long_memory.renumber(new_row)
        new_row = new_row.astype(_ROW)  # Once, and not for each part.
        self._parts = deque(part.renumbered(new_row) for part in self._parts)

    def shorten(self, most_rows: int) -> Bools:
        """Keep the latest requests that touch about so many rows, and mark those and the most read of the others."""
        touched, count, kept = np.zeros(len(self._directory.keys) + 1, bool), 0, 0  # The last answers for NO_ROW.
        for part in reversed(self._parts):
            if count >= most_rows:
                break
            rows = np.append(part.trace.items, part.born.rows)
            count, kept = count + len(np.unique(rows[~touched[rows]])), kept + 1
            touched[rows] = True
        while len(self._parts) > kept:
            self._forget_oldest()
        earlier = self._long_memory.reads()
        heat = np.bincount(earlier.items, earlier.counts[:, -1], len(touched)) * ~touched
        reread = np.flatnonzero(heat > 1)
        touched[reread[np.argsort(-heat[reread], kind="stable")[: most_rows // 2]]] = True
        return touched[:-1]

    def _trim(self) -> None:
        while self.item_count - self._parts[0].item_count >= self.limit_items:
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        oldest = self._parts.popleft()
        self.item_count -= oldest.item_count
        self._long_memory.add(oldest.trace)

    def _part(self, accesses: Sequence[Access]) -> Remembered:
        """A sum becomes as many requests as it stands for. An item gets its row now, if its listing is yet to come."""
        t, origin, is_write, slo_ms, patterns, requests, missed, slow, labels = zip(*accesses, strict=True)
        rows, lengths = self._directory.rows_of(*patterns).astype(_ROW), np.array(list(map(len, patterns)))
        columns = np.array(t, float), np.array(origin, _DC), np.array(is_write, bool), np.array(slo_ms, float)
        sums, counts = Trace(*columns, np.append(0, np.cumsum(lengths)), rows), np.array([requests, missed, slow])

        label = np.repeat([-1 if each is None else self._number(each) for each in labels], lengths)
        born = Born(rows[label >= 0], np.repeat(sums.t, lengths)[label >= 0], label[label >= 0])
        if (excess := counts[0] @ lengths / self.limit_items) > 1:
            counts = np.ceil(counts / excess).astype(np.int64)
        which = np.repeat(np.arange(len(sums)), counts[0])
        turn = np.arange(len(which)) - (np.cumsum(counts[0]) - counts[0])[which]
        return Remembered(sums.take(which), (turn < counts[1:, which]).sum(axis=0, dtype=np.int8), born)

    def _number(self, label: str) -> int:
        if len(self._labels) < MAX_LABELS:
            return self._labels.setdefault(label, len(self._labels))
        return self._labels.get(label, -1)


def joined(parts: Sequence[Remembered]) -> Remembered:
    born = Born(
        _column([part.born.rows for part in parts], _ROW),
        _column([part.born.t for part in parts], np.float64),
        _column([part.born.label for part in parts], np.int64),
    )
    lateness = _column([part.lateness for part in parts], np.int8)
    return Remembered(concatenate([part.trace for part in parts]), lateness, born)


def only_requests(trace: Trace) -> Remembered:
    return joined([])._replace(trace=trace, lateness=np.zeros(len(trace), np.int8))


def concatenate(parts: Sequence[Trace]) -> Trace:
    return Trace(
        _column([part.t for part in parts], np.float64),
        _column([part.origin for part in parts], _DC),
        _column([part.is_write for part in parts], np.bool_),
        _column([part.slo_ms for part in parts], np.float64),
        np.cumsum(np.append(0, _column([np.diff(part.offsets) for part in parts], np.int64))),
        _column([part.items for part in parts], _ROW),
    )


def as_trace(raw: Trace, item_of_row: Ints) -> tuple[Trace, Ints]:
    """The window in order of time, over a graph's item numbers, without the items (-1) that the graph lacks.

    Also each of its requests' place in `raw`. One that was mostly of items since deleted is left out whole: what is
    left of it would pass for a request that needs no young item, and is easily in time.
    """
    items = item_of_row[raw.items]
    unknown = np.flatnonzero(items < 0)
    offsets = raw.offsets - np.searchsorted(unknown, raw.offsets)
    known = Trace(raw.t, raw.origin.astype(np.int64), raw.is_write, raw.slo_ms, offsets, np.delete(items, unknown))
    order = np.argsort(raw.t, kind="stable")
    order = order[(2 * np.diff(offsets) >= np.maximum(np.diff(raw.offsets), 1))[order]]
    return known.take(order), order


def _column(values: list[Any], dtype: type) -> Any:
    return np.concatenate([np.empty(0, dtype), *values])
