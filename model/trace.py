"""Requests, one at a time as files hold them and in columns as policies read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .graph import Bools, Floats, Ints


class Request(NamedTuple):
    """One line of a trace. The first vertex of a read is where it started."""

    t: float
    dc: str
    op: str  # "read" or "write".
    vertices: list[str]
    edges: list[str]
    slo_ms: float | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """Request `r` touches the items at `offsets[r]:offsets[r + 1]`, vertices first."""

    t: Floats
    origin: Ints
    is_write: Bools
    slo_ms: Floats  # Infinite where a request has none.
    offsets: Ints
    items: Ints

    def __len__(self) -> int:
        return len(self.t)

    @property
    def span_s(self) -> float:
        return float(np.ptp(self.t)) if len(self) else 0.0

    @cached_property
    def request_of(self) -> Ints:
        """The request that each entry of `items` belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def reads(self) -> "Trace":
        return self.select(~self.is_write)

    @cached_property
    def writes(self) -> "Trace":
        return self.select(self.is_write)

    def select(self, keep: Bools) -> "Trace":
        """The requests where `keep` is true."""
        offsets = np.concatenate([[0], np.cumsum(np.diff(self.offsets)[keep])])
        columns = self.t[keep], self.origin[keep], self.is_write[keep], self.slo_ms[keep]
        return Trace(*columns, offsets, self.items[np.repeat(keep, np.diff(self.offsets))])

    def take(self, requests: Ints) -> "Trace":
        """These requests, in this order. One may be named more than once."""
        lengths = np.diff(self.offsets)[requests]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(self.offsets[requests] - offsets[:-1], lengths) + np.arange(offsets[-1])
        columns = self.t[requests], self.origin[requests], self.is_write[requests], self.slo_ms[requests]
        return Trace(*columns, offsets, self.items[entries])

    def split(self, count: int) -> tuple["Trace", "Trace"]:
        """The first `count` requests, and the rest."""
        count = min(count, len(self))
        return self._stretch(0, count), self._stretch(count, len(self))

    def latest(self, entry_count: int) -> "Trace":
        """The fewest last requests that touch `entry_count` items between them, or all if there are too few."""
        return self.select(self.offsets[1:] > self.offsets[-1] - entry_count)

    def starts(self, vertex_count: int) -> Ints:
        """The entries of `items` where requests started. A request with no vertex has none."""
        first = self.offsets[:-1][np.diff(self.offsets) > 0]
        return first[self.items[first] < vertex_count]

    def counts(self, item_count: int, dc_count: int, *, writes: bool) -> Floats:
        """The paper's R (or W): reads (or writes) by item and origin."""
        chosen = self.is_write[self.request_of] == writes
        cells = self.items[chosen] * dc_count + self.origin[self.request_of[chosen]]
        return np.bincount(cells, minlength=item_count * dc_count).reshape(item_count, dc_count).astype(np.float64)

    def _stretch(self, first: int, end: int) -> "Trace":
        """It shares this trace's memory."""
        columns = self.t[first:end], self.origin[first:end], self.is_write[first:end], self.slo_ms[first:end]
        offsets = self.offsets[first : end + 1]
        return Trace(*columns, offsets - offsets[0], self.items[offsets[0] : offsets[-1]])
