"""Which undirected rows need a reverse."""

import numpy as np

from ...graph import Bools
from ...packing import Numbers

REVERSE_SUFFIX = "~reverse"

_ROWS_AT_ONCE = 2**21


def unpaired(src: Numbers, dst: Numbers, bodies: Numbers) -> Bools:
    """Pair each edge with an opposite one that has the same body, first with first; say which are left over."""
    count, left_over = len(src) // _ROWS_AT_ONCE + 1, np.empty(len(src), bool)
    shares = (src ^ dst) % count  # Opposite edges fall in one share.
    for share in range(count):
        rows = np.flatnonzero(shares == share)
        left_over[rows] = _unpaired(src[rows].astype(np.int64), dst[rows].astype(np.int64), bodies[rows])
    return left_over


def _unpaired(src: Numbers, dst: Numbers, bodies: Numbers) -> Bools:
    pairs, forward = np.minimum(src, dst) << 32 | np.maximum(src, dst), src < dst
    order = np.lexsort((forward, bodies, pairs))  # A group has one pair and one body, with its backward edges first.
    starts = (np.diff(pairs[order], prepend=-1) != 0) | (np.diff(bodies[order], prepend=0) != 0)
    group, forward = np.cumsum(starts) - 1, forward[order]
    forwards = np.bincount(group, forward).astype(np.int64)[group]
    backwards = np.bincount(group)[group] - forwards
    rank = np.arange(len(order)) - np.flatnonzero(starts)[group] - backwards * forward  # Within its direction.
    left_over = np.empty(len(order), bool)
    left_over[order] = rank >= np.minimum(forwards, backwards)
    return left_over
