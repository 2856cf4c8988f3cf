"""Patterns, the sets of items that reads ask for, and the regions in which they overlap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....model.graph import Bools, Floats, Ints

Keys = NDArray[np.uint64]  # A set is named by a hash of its members, so that equal sets meet without being compared.


@dataclass(frozen=True, eq=False)
class Demand:
    """Who wants what: one row for each item of each pattern that a DC has read."""

    pattern: Keys
    item: Ints
    origin: Ints

    def select(self, rows: Bools | Ints) -> "Demand":
        return Demand(self.pattern[rows], self.item[rows], self.origin[rows])

    def regions(self) -> "Demand":
        """The same rows, cut into the cells of the patterns' Venn diagram (Fig. 4a), each a pattern of its own."""
        return Demand(set_keys(self.item, pair_keys(self.pattern, self.origin)), self.item, self.origin)

    def gain_usd(self, copy_usd: Floats, child: Ints) -> Floats:
        """For each row, Eq. 13 for its pattern: the sum of `copy_usd[item, child]` over the copies that it needs.

        The paper takes patterns in turn, so a copy's saving counts once. Here all are judged together: the patterns
        that need a copy share its saving, and each answers for the whole of its loss.
        """
        copy = np.ravel_multi_index((self.item, child), copy_usd.shape)
        _, pattern = np.unique(self.pattern, return_inverse=True)
        _, distinct = np.unique(pattern * copy_usd.size + copy, return_index=True)
        needer, needed = pattern[distinct], copy[distinct]
        usd = copy_usd.ravel()[needed]
        return np.bincount(needer, np.minimum(usd, usd / np.bincount(needed)[needed])).astype(np.float64)[pattern]


def set_keys(group: Ints, member: Ints | Keys) -> Keys:
    """For each row, the key of the set of members in its group. Their order does not matter."""
    keys = np.zeros(group.max(initial=0) + 1, np.uint64)
    np.add.at(keys, group, _scramble(member))
    return keys[group]


def pair_keys(first: Ints | Keys, second: Ints) -> Keys:
    return _scramble(first) + second.astype(np.uint64)


def _scramble(values: Ints | Keys) -> Keys:
    """The SplitMix64 mixing function."""
    bits = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
