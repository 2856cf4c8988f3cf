"""Noticing that a region has stopped reading a class of new items, long before the trace has forgotten that it did."""

import numpy as np

from ....model.graph import Bools, Floats, Ints
from .backtest import Backtest

_REMEMBERED_WAITS = 200
_PATIENCE = 2  # Times the longest of them.
_DOUBT_WAITS = 100  # With few waits to go by, a longer one is no surprise: this many over their number are added.


def lapses(backtest: Backtest, dcs: Ints) -> tuple[Bools, Bools]:
    """By class of births and DC, whether its readers have stopped; and by item and DC, those made since they did."""
    view, demand = backtest.view, backtest.demand
    (classes, class_of), reads, dc_count = demand.birth_classes, view.trace.reads, view.placement.shape[1]
    first_t = np.full(view.placement.shape, np.inf)
    np.minimum.at(first_t.ravel(), reads.items * dc_count + reads.origin[reads.request_of], reads.t[reads.request_of])
    near = backtest.reach > 0

    lapsed, unread = np.zeros((len(classes), dc_count), bool), np.zeros(view.placement.shape, bool)
    for each in range(len(classes)):
        items = demand.born[class_of == each]
        far_t = np.where(backtest.reach.T[view.graph.home[items]] < 1, first_t[items], np.inf)
        for dc in dcs:
            read_t = np.minimum(far_t[:, near[:, dc]].min(axis=1), first_t[items, dc])
            if (newest := _last_read_before_lapse(demand.created_t[items], read_t)) is not None:
                lapsed[each, dc] = unread[items[newest + 1 :], dc] = True
    return lapsed, unread


def _last_read_before_lapse(created_t: Floats, read_t: Floats) -> int | None:
    """A wait is the number of items that are made after one that is read, before any newer one is."""
    read = np.flatnonzero(np.isfinite(read_t))
    if len(read) < 2:
        return None
    newer_read_t = np.minimum.accumulate(read_t[read][::-1])[::-1]
    waits = (np.searchsorted(created_t, newer_read_t[1:], "right") - read[:-1])[np.diff(newer_read_t) > 0]
    waits = waits[-_REMEMBERED_WAITS:]
    if len(waits) and len(created_t) - read[-1] > (_PATIENCE + _DOUBT_WAITS / len(waits)) * max(waits.max(), 1):
        return int(read[-1])
    return None
