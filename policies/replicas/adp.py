"""ADP, associated data placement (Yu and Pan, 2020), reconstructed from what the GeoLayer paper says of it.

Placement is the partitioning of a hypergraph among DCs. Copies are its vertices. Each read is a hyperedge over the
copies that serve it, and costs Eq. 5's penalty for every DC it spans beyond the first. DCs are fixed vertices, joined
to the copies they read by the price of fetching them. Routing decides the hyperedges, so the two steps alternate.
"""

import numpy as np

from ...model.graph import Bools, Floats
from ...model.trace import Trace
from ..view import Proposal, View
from .gain import Ledger
from .set_cover import Cover, set_cover
from .three import most_read

ROUNDS = 12


def adp(view: View) -> Proposal:
    """At most three copies of an item, its home among them, starting from the DCs that read it most."""
    reads, ledger = view.trace.reads, Ledger.of(view)
    rng = np.random.default_rng(view.seed)
    placement = best = most_read(view, ledger.reads)
    best_usd = np.inf
    for done in range(ROUNDS):
        view.progress("partitioning", done / ROUNDS)
        cover = set_cover(view.topology, reads, placement)
        if (usd := _cut_usd(reads, ledger, placement, cover)) < best_usd:
            best, best_usd = placement, usd
        # Moves are priced one at a time, so neighbours that all moved at once could swap places for ever.
        placement = _refine(view, reads, ledger, placement, cover, movable=rng.random(len(placement)) < 0.5)
    return Proposal(best, ("the policy `adp` keeps items that are read together in few DCs",))


def _cut_usd(reads: Trace, ledger: Ledger, placement: Bools, cover: Cover) -> float:
    """The partition's cost, up to a constant."""
    local = cover.server == reads.origin[reads.request_of]
    saved_usd = ledger.fetch_usd[reads.items[local], cover.server[local]].sum()
    return ledger.association_usd * np.count_nonzero(cover.served) + ledger.upkeep_usd[placement].sum() - saved_usd


def _refine(view: View, reads: Trace, ledger: Ledger, placement: Bools, cover: Cover, movable: Bools) -> Bools:
    """Make each movable item's best move: one copy to another DC, or into a DC that has one, which merges the two."""
    item, source = np.nonzero(placement & ~view.graph.at_home(len(view.topology.dcs)) & movable[:, None])
    copy_at = np.full(placement.shape, -1)
    copy_at[item, source] = np.arange(len(item))
    copy = copy_at[reads.items, cover.server]
    moving = copy >= 0
    copy, read = copy[moving], reads.request_of[moving]
    alone = cover.served[read, cover.server[moving]] == 1

    def cost_usd(dc: int) -> Floats:
        """By copy, what its hyperedges and its upkeep would cost with the copy in `dc`."""
        here = source == dc
        widens = np.where(here[copy], alone, cover.served[read, dc] == 0)
        spans = np.bincount(copy[widens], minlength=len(item))
        local_reads = np.bincount(copy[reads.origin[read] == dc], minlength=len(item))
        upkeep_usd = ledger.upkeep_usd[item, dc] * (here | ~placement[item, dc])
        return upkeep_usd + ledger.association_usd * spans - ledger.fetch_usd[item, dc] * local_reads

    costs_usd = np.stack([cost_usd(dc) for dc in range(len(view.topology.dcs))], axis=1)
    staying_usd = costs_usd[np.arange(len(item)), source]
    gains_usd = np.where(view.allowed[item], staying_usd[:, None] - costs_usd, 0)
    target, gain_usd = gains_usd.argmax(axis=1), gains_usd.max(axis=1)
    ranked = np.argsort(-gain_usd, kind="stable")
    _, best_of_item = np.unique(item[ranked], return_index=True)
    moves = ranked[best_of_item]
    moves = moves[gain_usd[moves] > 0]

    moved = placement.copy()
    moved[item[moves], source[moves]] = False
    moved[item[moves], target[moves]] = True
    return moved
