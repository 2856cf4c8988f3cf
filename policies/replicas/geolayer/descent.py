"""Algorithm 2 of the GeoLayer paper: patterns go down the layer tree, whole or in regions, until they reach DCs."""

from enum import IntEnum

import numpy as np

from ....model.graph import Bools, Graph, Ints
from ....model.layers import Cluster
from ..gain import Ledger
from .competition import compete
from .patterns import Demand


class Why(IntEnum):
    """The step that put a copy in a DC."""

    NONE = 0
    SUNK = 1
    PATTERN = 2
    REGION = 3
    WON = 4


class Descent:
    """The state of one run: how far down its origin's branch of the tree each row of the demand has come."""

    def __init__(self, graph: Graph, ledger: Ledger, placement: Bools, demand: Demand, layers: Ints) -> None:
        """`placement` is what the DCs hold to begin with, and `layers` is where Algorithm 1 left each row."""
        self._graph, self._ledger = graph, ledger
        self._demand = Demand(demand.pattern.copy(), demand.item, demand.origin)
        self._layers = layers.copy()
        # By item and DC, the lowest layer whose cluster above that DC is bound to hold the item. Layer 0 is the DC.
        self._bound = np.where(placement, 0, np.iinfo(np.int64).max)
        np.minimum.at(self._bound, (demand.item, demand.origin), layers)
        self.why = np.where(~placement & (self._bound == 0), Why.SUNK, Why.NONE).astype(np.uint8)

    def visit(self, cluster: Cluster) -> None:
        """Hand the patterns that have reached `cluster` to its children. Visit parents first."""
        child_of = np.full(self.why.shape[1], -1)
        for position, child in enumerate(cluster.children):
            child_of[list(child.dcs)] = position
        rows = np.flatnonzero((self._layers == cluster.layer) & (child_of >= 0)[self._demand.origin])
        if not len(rows):
            return
        child = child_of[self._demand.origin[rows]]
        below = np.array([each.layer for each in cluster.children])[child]
        gain_usd = np.stack([self._ledger.gain_usd(each.dcs) for each in cluster.children], axis=1)

        # Phase 1: a pattern that gains is replicated whole, in every child that reads it.
        patterns = self._demand.select(rows)
        whole = patterns.gain_usd(gain_usd * ~self._held(cluster), child) >= 0
        self._lower(rows[whole], below[whole], Why.PATTERN)

        # Phase 2: the others are cut where they overlap, and each region gets the same test.
        rows, child, below, regions = rows[~whole], child[~whole], below[~whole], patterns.select(~whole).regions()
        self._demand.pattern[rows] = regions.pattern
        gains = regions.gain_usd(gain_usd * ~self._held(cluster), child) >= 0
        self._lower(rows[gains], below[gains], Why.REGION)

        # What is left needs one copy in the cluster. A child that has it already keeps it, and otherwise they compete.
        held = self._held(cluster)
        reads = np.stack([self._ledger.reads[:, each.dcs].sum(axis=1) for each in cluster.children], axis=1)
        won = held[regions.item, child] | compete(self._graph, regions, child, held, reads)
        self._lower(rows[won], below[won], Why.WON)

    def _held(self, cluster: Cluster) -> Bools:
        """By item and child of `cluster`, whether the child holds the item or is bound to."""
        return np.stack([self._bound[:, child.dcs].min(axis=1) <= child.layer for child in cluster.children], axis=1)

    def _lower(self, rows: Ints, layers: Ints, why: Why) -> None:
        item, origin = self._demand.item[rows], self._demand.origin[rows]
        landed = (layers == 0) & (self._bound[item, origin] > 0)
        self.why[item[landed], origin[landed]] = why
        self._layers[rows] = layers
        np.minimum.at(self._bound, (item, origin), layers)
