"""A cluster's knowledge of which of its DCs hold which items, in one flat table that a planner can take whole."""

from array import array
from collections.abc import Iterable
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from ...model.graph import Bools, Ints
from ..records import Hint, Key, Listing, is_vertex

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

    def only(self, rows: Ints) -> tuple["Columns", Ints]:
        """These rows alone, and each old row's new one. That is NO_ROW for the others, and for NO_ROW itself."""
        new_row = np.full(len(self.holders) + 1, NO_ROW)
        new_row[rows] = np.arange(len(rows))
        kept = Columns(*(column[rows] for column in self))  # pyright: ignore[reportArgumentType]
        return kept._replace(src=new_row[kept.src], dst=new_row[kept.dst]), new_row


_WIDTH = len(Columns._fields)
_HOME, _SIZE, _ALLOWED, _SRC, _DST = range(1, 6)


class Directory:
    def __init__(self) -> None:
        self.rows: dict[Key, int] = {}
        self.keys: list[Key] = []
        self._table = array("q")  # Row after row.
        self._rows_when_compacted = 0

    def hint(self, key: Key) -> Hint | None:
        row = self.rows.get(key)
        return None if row is None else Hint._make(self._table[row * _WIDTH : row * _WIDTH + 3])

    def is_held(self, key: Key) -> bool:
        row = self.rows.get(key)
        return row is not None and self._table[row * _WIDTH] != 0

    def rows_of(self, *groups: Iterable[Key]) -> Ints:
        """A key that is not listed gets a row with no holders, as heat may overtake its item's listing."""
        keys = list(chain.from_iterable(groups))
        rows = np.fromiter(map(self.rows.get, keys, repeat(NO_ROW)), np.int64, len(keys))
        for position in np.flatnonzero(rows == NO_ROW).tolist():
            rows[position] = self._row(keys[position])
        return rows

    def listing(self, key: Key) -> Listing:
        row = self.rows.get(key)
        if row is None:
            return Listing(key, 0)
        holders, home, size_bytes, allowed, src, dst, _ = self._table[row * _WIDTH : (row + 1) * _WIDTH]
        if src == NO_ROW or not holders >> home & 1:
            return Listing(key, holders, home, size_bytes, allowed)
        return Listing(key, holders, home, size_bytes, allowed, self.keys[src], self.keys[dst])

    def update(self, child_mask: int, listing: Listing) -> int:
        """Take a child's word for its own DCs. Returns the holders as they were."""
        key, held, home, size_bytes, allowed, src, dst = listing
        if not held and key not in self.rows:
            return 0
        table, at = self._table, self._row(key) * _WIDTH
        before = table[at]
        table[at] = before & ~child_mask | held
        # A copy's idea of an item may be behind, so it counts only while no other child has the home.
        if held and (held >> home & 1 or not (before & ~child_mask) >> table[at + _HOME] & 1):
            table[at + _HOME], table[at + _SIZE], table[at + _ALLOWED] = home, size_bytes, allowed
            if src and dst:
                table[at + _SRC], table[at + _DST] = self._row(src), self._row(dst)
        return before

    def withdraw(self, child_mask: int) -> list[Key]:
        """Forget all that one child holds, and return the keys of it."""
        holders = self.columns().holders
        rows = np.flatnonzero(holders & child_mask)
        holders[rows] &= ~child_mask
        return [self.keys[row] for row in rows.tolist()]

    def columns(self) -> Columns:
        """The table itself, which cannot grow while they are held: so never across an `await`."""
        return Columns(*np.frombuffer(self._table, np.int64).reshape(-1, _WIDTH).T)

    def snapshot(self) -> Columns:
        return Columns(*(column.copy() for column in self.columns()))  # pyright: ignore[reportArgumentType]

    def compact(self) -> Ints | None:
        """Once the rows have grown by a quarter, drop those of items that are gone. Returns as `keep_only` does."""
        if len(self.keys) < 1.25 * self._rows_when_compacted + 2_000:
            return None
        held = self.columns().holders != 0
        if held.mean() > 0.75:
            self._rows_when_compacted = len(self.keys)
            return None
        return self.keep_only(held)

    def keep_only(self, wanted: Bools) -> Ints:
        """Drop the other rows, unless they are the ends of these. Returns each old row's new one, or NO_ROW."""
        old, keep = self.columns(), wanted.copy()
        for ends in (old.src, old.dst):
            keep[ends[wanted & (ends != NO_ROW)]] = True
        rows = np.flatnonzero(keep)
        new, new_row = old.only(rows)
        self._table = array("q", np.column_stack(new).tobytes())
        self.keys = [self.keys[row] for row in rows.tolist()]
        self.rows = {key: row for row, key in enumerate(self.keys)}
        self._rows_when_compacted = len(self.keys)
        return new_row

    def _row(self, key: Key) -> int:
        row = self.rows.get(key)
        if row is None:
            row = self.rows[key] = len(self.keys)
            self.keys.append(key)
            self._table.extend((0, 0, 0, 0, NO_ROW, NO_ROW, is_vertex(key)))
        return row
