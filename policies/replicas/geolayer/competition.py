"""Regional competition (Fig. 4b of the GeoLayer paper): which child of a cluster gets a region's only copy."""

import numpy as np

from ....model.graph import Bools, Floats, Graph, Ints
from .heat import Conductors, spread
from .patterns import Demand


def compete(graph: Graph, regions: Demand, child: Ints, held: Bools, reads: Floats) -> Bools:
    """The rows of `regions` whose `child` wins them. Only the items that no child holds are at stake.

    `held` and `reads` are by item and child. Each child heats what it holds of the regions, and the heat spreads along
    their edges. A region goes to the requester that warms it most or, where none does, to the one that reads it most.
    """
    at_stake = held[regions.item].sum(axis=1) == 0
    if not at_stake.any():
        return at_stake
    warmth = _warmth(graph, regions.item, held, reads)
    item, bidder = regions.item[at_stake], child[at_stake]
    _, region = np.unique(regions.pattern[at_stake], return_inverse=True)

    # Every item of a region has the same requesters, so one row of each is enough to sum a bid.
    _, distinct = np.unique(item * held.shape[1] + bidder, return_index=True)
    _, bid = np.unique(region * held.shape[1] + bidder, return_inverse=True)
    heat, frequency = (np.bincount(bid[distinct], by[item, bidder][distinct])[bid] for by in (warmth, reads))

    ranked = distinct[np.lexsort((-frequency[distinct], -heat[distinct], region[distinct]))]
    _, first = np.unique(region[ranked], return_index=True)
    won = np.zeros(len(child), bool)
    won[at_stake] = bidder == bidder[ranked[first]][region]
    return won


def _warmth(graph: Graph, items: Ints, held: Bools, reads: Floats) -> Floats:
    """By item and child, the heat that reaches it through `items`. An edge is as warm as the mean of its ends."""
    inside = np.bincount(items, minlength=graph.item_count) > 0
    conductors = Conductors.of(graph, reads.sum(axis=1), among=inside)
    seeds = (reads * (held & inside[:, None]))[: graph.vertex_count]
    heat = np.stack([spread(conductors, seed) for seed in seeds.T], axis=1)
    return np.concatenate([heat, (heat[graph.src] + heat[graph.dst]) / 2])
