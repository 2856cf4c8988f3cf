"""The part of the graph that requests are about, so that an epoch need not plan the rest."""

import numpy as np

from ...model.graph import Bools, Ints
from ...model.trace import Trace
from ..config import Config
from .directory import NO_ROW, Columns

MAX_HOPS = 3
MAX_SHARE = 0.5  # Leaving out less than the rest would save too little.
TESTED_SHARE = 0.2


def exceptions(columns: Columns, config: Config, covered: Ints) -> Bools:
    """By row, whether the item has a copy that is no backup, and is at none of its class's DCs."""
    explained = covered.copy()
    for home in config.tree.dcs:
        explained[home] |= 1 << home | config.backup(home, config.live)
    return columns.holders & ~explained[columns.home, 1 - columns.is_vertex] != 0


def warm_rows(
    columns: Columns, window: Trace, min_copies: int, slo_target: float, born: Ints | None = None
) -> Ints | None:
    """The rows near what was read or written, and those with copies; or None if requests may go anywhere.

    How near is found by trial: the neighbourhood of the earlier requests must hold the latest reads, but for half of
    the share that may miss its SLO. Without that, a policy would take the little that it sees for all there is.
    The rows in `born` were made lately, and count as written.
    """
    src, dst = columns.src.copy(), columns.dst.copy()

    def marked(rows: Ints) -> Bools:
        warm = np.zeros(len(src) + 1, bool)  # The extra entry answers for NO_ROW.
        warm[rows] = True
        return with_ends(warm)

    def with_ends(warm: Bools) -> Bools:
        rows = np.flatnonzero(warm[:-1])
        warm[src[rows]] = warm[dst[rows]] = True
        warm[NO_ROW] = False
        return warm

    def widened(warm: Bools) -> Bools:
        return with_ends(warm | np.append(warm[src] | warm[dst], False))

    earlier, latest = window.split(int(len(window) * (1 - TESTED_SHARE)))
    warm = marked(earlier.items if born is None else np.append(earlier.items, born))
    for _ in range(MAX_HOPS):
        warm = widened(warm)
        if warm.mean() > MAX_SHARE:
            return None
        reads = latest.reads
        strays = np.unique(reads.request_of[~warm[reads.items] & (reads.items != NO_ROW)])
        if len(strays) <= len(reads) * (1 - slo_target) / 2:
            copied = np.flatnonzero(np.bitwise_count(columns.holders) > min_copies)
            return np.flatnonzero(warm | widened(marked(latest.items)) | marked(copied))
    return None
