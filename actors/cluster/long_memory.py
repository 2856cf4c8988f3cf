"""The reads that have left the root's window, as counts by row and origin that fade."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.decay import FORGOTTEN, HALF_LIVES_S
from ...model.graph import Floats, Ints
from ...model.topology import MAX_DCS
from ...model.trace import Trace
from ...policies.view import EarlierReads
from .directory import NO_ROW


class LongMemory:
    def __init__(self, limit_cells: int) -> None:
        self._limit_cells = limit_cells
        self._t = -math.inf  # Up to which the counts have faded.
        self._cells = np.empty(0, np.int64)  # Each is a row and an origin.
        self._counts = np.empty((0, len(HALF_LIVES_S)), np.float32)
        self._waiting: list[Trace] = []  # Merging takes a sort, so it is done for many at once.

    def add(self, requests: Trace) -> None:
        self._waiting.append(requests)
        if sum(len(each.items) for each in self._waiting) > self._limit_cells // 8:
            self._merge_waiting()

    def add_counts(self, rows: Ints, origins: Ints, t: Floats, counts: Floats | Sequence[Sequence[float]]) -> None:
        """Each count is as it was at its own time."""
        known, now = rows != NO_ROW, max(self._t, t.max(initial=-math.inf))
        if not known.any():
            return
        added = (np.asarray(counts) * np.exp2((t - now)[:, None] / HALF_LIVES_S))[known]
        kept = self._counts * np.exp2((self._t - now) / np.array(HALF_LIVES_S))
        new_cells = (rows.astype(np.int64) * MAX_DCS + origins)[known]
        cells, cell_of = np.unique(np.append(self._cells, new_cells), return_inverse=True)
        sums = np.column_stack([np.bincount(cell_of, column) for column in np.vstack([kept, added]).T])
        warmest = np.flatnonzero(sums[:, -1] >= FORGOTTEN)
        if len(warmest) > self._limit_cells:
            warmest = np.sort(np.argpartition(-sums[:, -1], self._limit_cells)[: self._limit_cells])
        self._t, self._cells, self._counts = now, cells[warmest], sums[warmest].astype(np.float32)

    def reads(self) -> EarlierReads:
        """With rows in the place of items."""
        self._merge_waiting()
        return EarlierReads(*np.divmod(self._cells, MAX_DCS), self._counts, self._t)

    def renumber(self, new_row: Ints) -> None:
        rows, origins, self._counts, _ = self.reads().renumbered(new_row)
        self._cells = rows * MAX_DCS + origins

    def _merge_waiting(self) -> None:
        parts, self._waiting = [each.reads for each in self._waiting], []
        if parts:
            columns = ((part.items, part.origin[part.request_of], part.t[part.request_of]) for part in parts)
            rows, origins, t = map(np.concatenate, zip(*columns, strict=True))
            self.add_counts(rows, origins, t, np.ones((1, len(HALF_LIVES_S))))
