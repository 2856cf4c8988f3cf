"""A cluster's knowledge of which of its DCs hold which items, in columns that a planner can take whole."""

from array import array
from typing import NamedTuple

import numpy as np

from ..model.graph import Ints
from .wire import Key, Lead, Listing

NO_ROW = -1


class Columns(NamedTuple):
    """By row. `src` and `dst` are rows, or NO_ROW for a vertex, and for an edge whose home has not reported."""

    holders: Ints
    home: Ints
    size_bytes: Ints
    allowed: Ints
    src: Ints
    dst: Ints
    is_vertex: Ints


class Directory:
    def __init__(self) -> None:
        self.rows: dict[Key, int] = {}
        self.keys: list[Key] = []
        self._columns = [array("q") for _ in Columns._fields]
        self._rows_after_compaction = 0

    def lead(self, key: Key) -> Lead | None:
        row = self.rows.get(key)
        if row is None:
            return None
        holders, home, size_bytes, *_ = self._columns
        return Lead(holders[row], home[row], size_bytes[row])

    def listing(self, key: Key) -> Listing:
        row = self.rows.get(key)
        if row is None or not self._columns[0][row]:
            return Listing(key, 0)
        holders, home, size_bytes, allowed, src, dst, _ = [column[row] for column in self._columns]
        ends = (self.keys[src], self.keys[dst]) if src != NO_ROW and holders >> home & 1 else ()
        return Listing(key, holders, home, size_bytes, allowed, *ends)

    def update(self, child_mask: int, listing: Listing) -> int:
        """Take a child's word for its own DCs. Returns the holders as they were."""
        key, held, home, size_bytes, allowed, src, dst = listing
        if not held and key not in self.rows:
            return 0
        row = self._row(key)
        holders, homes, sizes, alloweds, srcs, dsts, _ = self._columns
        before = holders[row]
        holders[row] = before & ~child_mask | held
        # A copy's idea of an item may be behind, so it counts only while no other child has the home.
        if held and (held >> home & 1 or not (before & ~child_mask) >> homes[row] & 1):
            homes[row], sizes[row], alloweds[row] = home, size_bytes, allowed
            if src and dst:
                srcs[row], dsts[row] = self._row(src), self._row(dst)
        return before

    def withdraw(self, child_mask: int) -> list[Key]:
        """Forget all that one child holds, and return the keys of it."""
        holders = np.frombuffer(self._columns[0], np.int64)
        rows = np.flatnonzero(holders & child_mask)
        holders[rows] &= ~child_mask
        return [self.keys[row] for row in rows.tolist()]

    def snapshot(self) -> Columns:
        return Columns(*(np.array(column, np.int64) for column in self._columns))

    def compact(self) -> Ints | None:
        """Once the rows have doubled, drop those of items that are gone. Returns each old row's new one, or NO_ROW."""
        if len(self.keys) < 2 * self._rows_after_compaction + 10_000:
            return None
        old = self.snapshot()
        keep = old.holders != 0
        for ends in (old.src, old.dst):
            keep[ends[(old.holders != 0) & (ends != NO_ROW)]] = True
        self._rows_after_compaction = int(keep.sum())
        if keep.mean() > 0.75:
            self._rows_after_compaction = len(self.keys)
            return None
        new_row = np.append(np.where(keep, np.cumsum(keep) - 1, NO_ROW), NO_ROW)  # So that NO_ROW maps to itself.
        new = old._replace(src=new_row[old.src], dst=new_row[old.dst])
        self._columns = [array("q", column[keep].tobytes()) for column in new]
        self.keys = [self.keys[row] for row in np.flatnonzero(keep).tolist()]
        self.rows = {key: row for row, key in enumerate(self.keys)}
        return new_row

    def _row(self, key: Key) -> int:
        row = self.rows.get(key)
        if row is None:
            row = self.rows[key] = len(self.keys)
            self.keys.append(key)
            for column, blank in zip(self._columns, (0, 0, 0, 0, NO_ROW, NO_ROW, key[0] == ord("v")), strict=True):
                column.append(blank)
        return row
