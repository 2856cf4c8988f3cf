"""Choosing each DC's cut-off: the cheapest that keep the misses of each group of origins within its allowance.

The simple rules are among the choices. A hub is a DC whose cut-off admits everything, and `full` has only hubs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....model.graph import Floats, Ints
from ...jit import jit
from .backtest import NOTHING, Replay

_PRICE_STEP = 4
_PRICE_STEPS = 7


@dataclass(frozen=True, eq=False)
class Search:
    replay: Replay
    group: Ints  # By origin. Reads of one group count toward one target.
    copies_usd: Floats  # By DC and cut-off.

    def cheapest(self, allowance: Floats, starts: list[Ints]) -> Ints:
        """If none is within the allowance, the one that is least beyond it.

        Moving one cut-off at a time gets stuck at the allowance. So it also starts from the plans that put a price on
        misses, on either side of where that price begins to meet it.
        """
        starts = list(starts)
        for ladder in self._ladders:
            within = [bool((self.outcome(each)[1] <= allowance).all()) for each in ladder]
            turn = within.index(True) if any(within) else len(ladder) - 1
            starts += ladder[max(turn - 1, 0) : turn + 1]
        overriding_usd = 1e3 * self._scale_usd / self.replay.weight.min(initial=1)

        def cost_usd(cutoffs: Ints) -> float:
            usd, misses = self.outcome(cutoffs)
            return usd + overriding_usd * np.maximum(misses - allowance, 0).sum()

        distinct = np.unique(np.maximum(starts, self.lowest), axis=0)
        return min((self._descend(start, overriding_usd, allowance) for start in distinct), key=cost_usd)

    def outcome(self, cutoffs: Ints) -> tuple[float, Floats]:
        """The cost, and the misses by group."""
        usd, misses = self._neighbours(cutoffs)
        return usd[0, cutoffs[0]] + self.copies_usd[np.arange(len(cutoffs)), cutoffs].sum(), misses[0, cutoffs[0]]

    @cached_property
    def lowest(self) -> Ints:
        """By DC, the lowest cut-off whose copies fit."""
        return np.isfinite(self.copies_usd).argmax(axis=1)

    @cached_property
    def _scale_usd(self) -> float:
        """More than any plan costs."""
        copies_usd = np.where(np.isfinite(self.copies_usd), self.copies_usd, 0).max(axis=1).sum()
        return float(copies_usd + self.replay.weight @ np.abs(self.replay.scattered_usd)) or 1

    @cached_property
    def _ladders(self) -> list[list[Ints]]:
        """The plans at rising prices of a miss: each reached from the one below, and from the one above."""
        prices = self._scale_usd / self.replay.weight.sum() * float(_PRICE_STEP) ** np.arange(-2, _PRICE_STEPS - 2)
        ladders = []
        for start, way in ((NOTHING, 1), (0, -1)):
            cutoffs, ladder = np.maximum(start, self.lowest), []
            for miss_usd in prices[::way]:
                ladder.append(cutoffs := self._descend(cutoffs, miss_usd, 0))
            ladders.append(ladder[::way])
        return ladders

    def _descend(self, cutoffs: Ints, miss_usd: float, allowance: Floats | float) -> Ints:
        """Move whichever cut-off saves the most, until none does. Of equals, the highest is taken."""
        cutoffs, dcs = cutoffs.copy(), np.arange(len(cutoffs))
        while True:
            read_usd, misses = self._neighbours(cutoffs)
            usd = read_usd + self.copies_usd + miss_usd * np.maximum(misses - allowance, 0).sum(axis=2)
            usd -= 1e-9 * self._scale_usd * np.arange(NOTHING + 1)
            savings = usd[dcs, cutoffs] - usd.min(axis=1)
            if savings[dc := savings.argmax()] <= 1e-10 * self._scale_usd + 1e-12 * abs(usd[dc, cutoffs[dc]]):
                return cutoffs
            cutoffs[dc] = usd[dc].argmin()

    @cached_property
    def _known(self) -> dict[bytes, tuple[Floats, Floats]]:
        return {}

    def _neighbours(self, cutoffs: Ints) -> tuple[Floats, Floats]:
        if (key := cutoffs.tobytes()) not in self._known:
            self._known[key] = _vary_each(self.replay, self.group, cutoffs)
        return self._known[key]


@jit()
def _vary_each(replay: Replay, group: Ints, cutoffs: Ints) -> tuple[Floats, Floats]:
    """By DC and cut-off, with the other DCs' as they are: what the reads cost, and the misses of each group."""
    dc_count = len(cutoffs)
    # Until the last step, each cell has what a cut-off adds to the one below it.
    usd, misses = np.zeros((dc_count, NOTHING + 2)), np.zeros((dc_count, NOTHING + 2, group.max() + 1))
    all_usd, all_misses = 0.0, np.zeros(misses.shape[2])
    for read, origin in enumerate(replay.origin):
        weight, servers, server = replay.weight[read], 0, -1
        best_usd = second_usd = replay.scattered_usd[read]
        cheapest = -1
        for dc in range(dc_count):
            if replay.in_time[read, dc] >= cutoffs[dc]:
                servers, server = servers + 1, dc
            if replay.whole[read, dc] >= cutoffs[dc]:
                if replay.whole_usd[read, dc] < best_usd:
                    best_usd, second_usd, cheapest = replay.whole_usd[read, dc], best_usd, dc
                else:
                    second_usd = min(second_usd, replay.whole_usd[read, dc])
        all_usd += weight * best_usd
        if servers == 1:
            misses[server, replay.in_time[read, server] + 1, group[origin]] += weight
        elif not servers:
            all_misses[group[origin]] += weight
        for dc in range(dc_count):
            if not servers:
                misses[dc, 0, group[origin]] -= weight
                misses[dc, replay.in_time[read, dc] + 1, group[origin]] += weight
            saving_usd = best_usd - replay.whole_usd[read, dc]
            if dc == cheapest:
                usd[dc, replay.whole[read, dc] + 1] += weight * (second_usd - best_usd)
            elif saving_usd > 0:
                usd[dc, 0] -= weight * saving_usd
                usd[dc, replay.whole[read, dc] + 1] += weight * saving_usd
    for dc in range(dc_count):
        for cutoff in range(NOTHING + 1):
            usd[dc, cutoff] += usd[dc, cutoff - 1] if cutoff else all_usd
            for each in range(len(all_misses)):
                misses[dc, cutoff, each] += misses[dc, cutoff - 1, each] if cutoff else all_misses[each]
    return usd[:, :-1], misses[:, :-1]
