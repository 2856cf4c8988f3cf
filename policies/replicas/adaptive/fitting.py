"""Fitting a placement to the very requests of a trace: every SLO that can be met, at the least cost."""

import numpy as np

from ....model.graph import Bools, Floats, Ints, from_masks, to_masks
from ...holding import Heat, stored_bytes
from ...jit import jit
from .facility import Items
from .read_pricing import Network, Reads, price_read, price_reads, workspace

_MAX_PASSES = 6


def fit(
    network: Network, reads: Reads, items: Items, start: Bools, room_bytes: Floats, miss_usd: float
) -> tuple[Bools, Heat]:
    """Flip one copy at a time while that lowers the cost of `reads`. Also returns what each copy saves."""
    item_count, dc_count = start.shape
    holders = to_masks(start)
    usd, latency_ms = price_reads(network, reads, holders)
    usd += miss_usd * (latency_ms > reads.slo_ms)
    read_of = np.repeat(np.arange(len(usd)), np.diff(reads.offsets))
    item, readers = np.divmod(np.unique(reads.items * len(usd) + read_of), max(len(usd), 1))
    first_reader = np.searchsorted(item, np.arange(item_count + 1))
    free_bytes = room_bytes - stored_bytes(items.size_bytes, start)
    worth_usd = np.zeros(start.shape, np.float32)

    pending = np.flatnonzero(np.diff(first_reader))
    for _ in range(_MAX_PASSES):
        before = holders.copy()
        dearest_first = pending[np.argsort(-items.hold_usd[pending].sum(axis=1), kind="stable")]
        _flip(
            network, reads, items, dearest_first, first_reader, readers, miss_usd, holders, usd, free_bytes, worth_usd
        )
        changed_reads = read_of[(holders != before)[reads.items]]
        pending = np.unique(reads.items[np.isin(read_of, changed_reads)])
    return from_masks(holders, dc_count), worth_usd


@jit()
def _flip(
    network: Network,
    reads: Reads,
    items: Items,
    order: Ints,
    first_reader: Ints,
    readers: Ints,
    miss_usd: float,
    holders: Ints,
    usd: Floats,
    free_bytes: Floats,
    worth_usd: Heat,
) -> None:
    """One pass over the items in `order`. The last four arguments are kept up to date; `usd` is by read."""
    work, trial_usd = workspace(network, reads), np.zeros(len(usd))
    for item in order:
        affected = readers[first_reader[item] : first_reader[item + 1]]
        for dc in range(len(free_bytes)):
            sign = -1 if holders[item] >> dc & 1 else 1
            if items.required[item, dc] or not items.allowed[item, dc]:
                continue
            if sign > 0 and items.size_bytes[item] > free_bytes[dc]:
                continue
            holders[item] ^= 1 << dc
            change_usd = sign * np.float64(items.hold_usd[item, dc])
            for read in affected:
                read_usd, latency_ms = price_read(network, reads, read, holders, work)
                trial_usd[read] = read_usd + miss_usd * (latency_ms > reads.slo_ms[read])
                change_usd += trial_usd[read] - usd[read]
            worth_usd[item, dc] = -sign * change_usd
            if change_usd < 0:
                free_bytes[dc] -= sign * items.size_bytes[item]
                for read in affected:
                    usd[read] = trial_usd[read]
            else:
                holders[item] ^= 1 << dc
