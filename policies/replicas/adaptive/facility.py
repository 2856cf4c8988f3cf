"""Each item's cheapest set of DCs, as a small facility location problem of its own."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ....model.graph import Bools, Floats, Ints
from ...holding import Heat, stored_bytes
from ...jit import jit

_CAPACITY_SWEEPS = 2
_THREADED_ITEMS = 100_000  # Fewer are not worth a second core, which a live store needs for serving.


class Items(NamedTuple):
    """What is known of each item. The tables are by item and DC."""

    reads: Heat  # From that origin.
    hold_usd: Heat  # What a copy there costs, apart from reads.
    required: Bools
    allowed: Bools
    size_bytes: Ints
    group: Ints  # Which table of a tariff applies.

    def rows(self, chosen: Ints | slice) -> "Items":
        return Items(*(column[chosen] for column in self))  # pyright: ignore[reportArgumentType]


class Tariff(NamedTuple):
    """What one read of an item costs."""

    usd: Floats  # By the item's group, the serving DC and the origin.
    usd_per_byte: Floats  # By serving DC and origin.


def locate(items: Items, tariff: Tariff, start: Bools, room_bytes: Floats) -> tuple[Bools, Heat]:
    """A placement near `start` that fits each DC's room, and by item and DC what a copy there saves."""
    placement = start & items.allowed | items.required
    worth_usd = _descend_in_threads(items, tariff, placement, True)
    if np.isfinite(room_bytes).any() and (stored_bytes(items.size_bytes, placement) > room_bytes).any():
        # Fill one DC at a time with the copies that save the most per byte, given what the others hold.
        for dc in list(range(len(room_bytes))) * _CAPACITY_SWEEPS:
            held = items.required[:, dc].copy()
            wanted = np.flatnonzero((worth_usd[:, dc] > 0) & items.allowed[:, dc] & ~held)
            wanted = wanted[np.argsort(-worth_usd[wanted, dc] / np.maximum(items.size_bytes[wanted], 1))]
            free_bytes = room_bytes[dc] - items.size_bytes[held].sum()
            wanted = wanted[items.size_bytes[wanted] <= free_bytes]
            held[wanted[np.cumsum(items.size_bytes[wanted]) <= free_bytes]] = True
            changed = np.flatnonzero(held != placement[:, dc])
            placement[:, dc] = held
            worth_usd[changed] = worth(items.rows(changed), tariff, placement[changed])
    return placement, worth_usd


def worth(items: Items, tariff: Tariff, placement: Bools) -> Heat:
    """By item and DC, what having a copy there saves over not having it, with the item's other copies as they are."""
    return _descend_in_threads(items, tariff, placement, False)


def _descend_in_threads(items: Items, tariff: Tariff, placement: Bools, move: bool) -> Heat:
    if len(placement) < _THREADED_ITEMS:
        return _descend(items, tariff, placement, move)
    step = _THREADED_ITEMS // 8
    shares = [slice(start, start + step) for start in range(0, len(placement), step)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.concatenate(
            list(pool.map(lambda rows: _descend(items.rows(rows), tariff, placement[rows], move), shares))
        )


@jit(fastmath=True, nogil=True)
def _descend(items: Items, tariff: Tariff, placement: Bools, move: bool) -> Heat:
    """Add, drop or move whichever copy saves the most, until none does. Returns each copy's worth."""
    item_count, dc_count = placement.shape
    worth_usd = np.zeros((item_count, dc_count), np.float32)
    serve_usd = np.zeros((dc_count, dc_count))
    best, second, loss, swap_loss = np.zeros(dc_count), np.zeros(dc_count), np.zeros(dc_count), np.zeros(dc_count)
    server = np.zeros(dc_count, np.int64)
    for item in range(item_count):
        group, size = items.group[item], items.size_bytes[item]
        for dc in range(dc_count):
            for origin in range(dc_count):
                each_usd = tariff.usd[group, dc, origin] + size * tariff.usd_per_byte[dc, origin]
                serve_usd[dc, origin] = items.reads[item, origin] * each_usd

        for _ in range(4 * dc_count):
            for origin in range(dc_count):
                best[origin] = second[origin] = 1e30
            for dc in range(dc_count):
                loss[dc] = -items.hold_usd[item, dc]
                for origin in range(dc_count if placement[item, dc] else 0):
                    usd = serve_usd[dc, origin]
                    second[origin] = min(second[origin], max(best[origin], usd))
                    server[origin] = dc if usd < best[origin] else server[origin]
                    best[origin] = min(best[origin], usd)
            for origin in range(dc_count):
                loss[server[origin]] += second[origin] - best[origin]

            saving, add, drop = 1e-18, -1, -1
            for dc in range(dc_count):
                if placement[item, dc]:
                    worth_usd[item, dc] = loss[dc]
                    if -loss[dc] > saving and not items.required[item, dc]:
                        saving, add, drop = -loss[dc], -1, dc
                    continue
                gain = -np.float64(items.hold_usd[item, dc])
                for origin in range(dc_count):
                    gain += max(best[origin] - serve_usd[dc, origin], 0.0)
                worth_usd[item, dc] = gain
                if gain > saving and items.allowed[item, dc]:
                    saving, add, drop = gain, dc, -1

            for dc in range(dc_count if move and add == drop else 0):  # Moves cost more to find, so they come last.
                if placement[item, dc] or not items.allowed[item, dc]:
                    continue
                for other in range(dc_count):
                    swap_loss[other] = -items.hold_usd[item, other]
                gain = -np.float64(items.hold_usd[item, dc])
                for origin in range(dc_count):
                    usd = serve_usd[dc, origin]
                    gain += max(best[origin] - usd, 0.0)
                    swap_loss[server[origin]] += max(min(usd, second[origin]) - best[origin], 0.0)
                for other in range(dc_count):
                    if placement[item, other] and not items.required[item, other] and gain - swap_loss[other] > saving:
                        saving, add, drop = gain - swap_loss[other], dc, other

            if not move or add == drop:
                break
            if add >= 0:
                placement[item, add] = True
            if drop >= 0:
                placement[item, drop] = False
    return worth_usd
