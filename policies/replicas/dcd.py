"""DCD, placement by community detection (Liu et al., 2020), reconstructed from what the GeoLayer paper says of it.

A DC starts with the items that it reads more often than they are written. Its community then grows by groups of items
that are read together, while that gains, and is pruned of the copies that lose. Communities overlap, so an item may
have any number of copies.
"""

import numpy as np

from ...model.graph import Bools
from ...model.trace import Trace
from ..view import Proposal, View
from .gain import Ledger
from .set_cover import Cover, set_cover

ROUNDS = 4


def dcd(view: View) -> Proposal:
    reads, ledger = view.trace.reads, Ledger.of(view)
    homes = view.graph.at_home(len(view.topology.dcs))
    placement = homes | view.allowed & (ledger.reads > ledger.writes.sum(axis=1, keepdims=True))
    for done in range(ROUNDS):
        view.progress("growing communities", done / ROUNDS)
        grown = placement | _gainful_groups(view, reads, ledger, set_cover(view.topology, reads, placement))
        pruned = homes | grown & _earning(view, reads, ledger, set_cover(view.topology, reads, grown))
        if np.array_equal(pruned, placement):
            break
        placement = pruned
    reason = "the policy `dcd` keeps an item with the groups that it is read with, where that pays"
    return Proposal(placement, (reason,))


def _gainful_groups(view: View, reads: Trace, ledger: Ledger, cover: Cover) -> Bools:
    """The copies to add. A group is what one read fetches from one DC: at the origin, it spares the read that DC.

    Groups that need the same copy share its upkeep. Those that cannot pay their share leave, until all the rest can.
    """
    dc_count = len(view.topology.dcs)
    remote = cover.server != reads.origin[reads.request_of]
    read, item = reads.request_of[remote], reads.items[remote]
    origin = reads.origin[read]
    group = read * dc_count + cover.server[remote]
    upkeep_usd = np.where(view.allowed[item, origin], ledger.upkeep_usd[item, origin], np.inf)
    while True:
        _, group = np.unique(group, return_inverse=True)
        sharers = np.bincount(copy := item * dc_count + origin)[copy]
        gain_usd = ledger.association_usd + np.bincount(group, ledger.fetch_usd[item, origin] - upkeep_usd / sharers)
        if (stays := gain_usd[group] > 0).all():
            break
        group, item, origin, upkeep_usd = group[stays], item[stays], origin[stays], upkeep_usd[stays]
    added = np.zeros(view.placement.shape, bool)
    added[item, origin] = True
    return added


def _earning(view: View, reads: Trace, ledger: Ledger, cover: Cover) -> Bools:
    """By item and DC, whether a copy's reads would cost more than its upkeep if they went to the home instead."""
    read, item = reads.request_of, reads.items
    saved_usd = ledger.association_usd * (cover.served[read, view.graph.home[item]] == 0)
    saved_usd += ledger.fetch_usd[item, cover.server] * (cover.server == reads.origin[read])
    earned_usd = np.zeros(view.placement.shape)
    np.add.at(earned_usd, (item, cover.server), saved_usd)
    return earned_usd > ledger.upkeep_usd
