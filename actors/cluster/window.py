"""The root's memory of the latest requests, from which heat is worked out."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np

from ...model.graph import Ints
from ...model.trace import Trace
from ..records import Key
from .directory import NO_ROW

_ROW: Any = np.int32
_DC: Any = np.int8


class Window:
    """The traces here name directory rows in the place of items, in narrow integers: they are most of the root."""

    def __init__(self, limit_items: int) -> None:
        self._limit_items = limit_items
        self._parts: deque[Trace] = deque()
        self.item_count = 0

    def add(self, accesses: Sequence[Any], rows: Mapping[Key, int]) -> int:
        """Returns the number of items that they touched."""
        t, origin, is_write, slo_ms, patterns = zip(*accesses, strict=True)
        items = np.fromiter(map(rows.get, chain.from_iterable(patterns), repeat(NO_ROW)), _ROW)
        columns = np.array(t, float), np.array(origin, _DC), np.array(is_write, bool), np.array(slo_ms, float)
        part = Trace(*columns, np.cumsum([0, *map(len, patterns)]), items)
        if self._parts and len(self._parts[-1].items) < self._limit_items // 100:  # Few parts, however slow the load.
            part = concatenate([self._parts.pop(), part])
        self._parts.append(part)
        self.item_count += len(items)
        while self.item_count - len(self._parts[0].items) >= self._limit_items:
            self.item_count -= len(self._parts.popleft().items)
        return len(items)

    def trace(self) -> Trace:
        """In the order in which the requests were reported."""
        return concatenate(self._parts)

    def renumber(self, new_row: Ints) -> None:
        new_row = new_row.astype(_ROW)  # Once, and not for each part.
        self._parts = deque(renumbered(part, new_row) for part in self._parts)


def renumbered(trace: Trace, new_row: Ints) -> Trace:
    return replace(trace, items=new_row.astype(_ROW, copy=False)[trace.items])


def concatenate(parts: Sequence[Trace]) -> Trace:
    def column(values: list[Any], dtype: type) -> Any:
        return np.concatenate([np.empty(0, dtype), *values])

    return Trace(
        column([part.t for part in parts], np.float64),
        column([part.origin for part in parts], _DC),
        column([part.is_write for part in parts], np.bool_),
        column([part.slo_ms for part in parts], np.float64),
        np.cumsum(np.append(0, column([np.diff(part.offsets) for part in parts], np.int64))),
        column([part.items for part in parts], _ROW),
    )


def as_trace(raw: Trace, item_of_row: Ints) -> Trace:
    """The window in order of time, over a graph's item numbers, without the items (-1) that the graph lacks."""
    items = item_of_row[raw.items]
    known = items >= 0
    lengths = np.bincount(raw.request_of[known], minlength=len(raw))
    order = np.argsort(raw.t, kind="stable")
    order = order[lengths[order] > 0]
    offsets = np.cumsum(np.append(0, lengths[order]))
    starts = (np.cumsum(lengths) - lengths)[order]
    positions = np.repeat(starts - offsets[:-1], lengths[order]) + np.arange(offsets[-1])
    columns = raw.t[order], raw.origin[order].astype(np.int64), raw.is_write[order], raw.slo_ms[order]
    return Trace(*columns, offsets, items[known][positions])
