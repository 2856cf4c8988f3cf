"""The GeoLayer paper's overlap-centric placement, whole: sink, descend the layers, pre-cache, and evict."""

import numpy as np
from numpy.typing import NDArray

from ....model.graph import Bools, Floats
from ....model.layers import layer_tree
from ...holding import required_copies
from ...view import Proposal, View
from ..gain import Ledger
from .descent import Descent, Why
from .eviction import cache_heat
from .patterns import Demand, set_keys
from .precaching import hot_subgraph
from .sinking import Deadlines

REASONS = (
    "no recent read calls for a copy here",
    "a read would miss its SLO without it",
    "it is part of a pattern that saves more here than it costs",
    "it is in an overlap of patterns that saves more here than it costs",
    "its cluster needs one copy, and this DC won the competition for it",
    "it is pre-cached, as part of the hot subgraph around this DC's reads",
    "it is still warm from recent reads",
    "it has gone cold",
    "it is the home, or the second copy that min_copies asks for",
)
PRECACHED, WARM, COLD, REQUIRED = range(len(Why), len(REASONS))  # The first reasons are those of `Why`, in its order.

ADMISSION = 2  # Live, a new copy must be this many times warmer than a cold one, so that none comes and goes in turn.


def geolayer(view: View, *, precache_quantile: float | None = 0.55, cold_heat: float = 0.1) -> Proposal:
    """Algorithms 1 and 2 on the trace, and in a live store Algorithm 3 as well.

    `precache_quantile` is the paper's theta; None turns pre-caching off. `cold_heat` is its theta_c, in reads.
    """
    live = view.horizon_s is not None
    required = required_copies(view)
    start = required | (view.placement & view.allowed) if live else required
    deadlines = Deadlines(view, view.trace.reads)
    ledger = Ledger.of(view)

    reason = _place_patterns(view, deadlines, ledger, start)
    hot, worth_usd = _precache(view, ledger, precache_quantile)
    reason[hot & ~start & (reason == Why.NONE)] = PRECACHED
    placement = start | (reason != Why.NONE)
    reason[start] = WARM

    if live and len(deadlines.reads):
        view.progress("evicting", 0.9)
        # A present copy is judged both with and without the new ones, which the guard may yet refuse.
        heat = cache_heat(view, deadlines.reads, placement)
        present_heat = np.maximum(heat, cache_heat(view, deadlines.reads, start))
        warm = np.where(start, present_heat >= cold_heat, heat >= ADMISSION * cold_heat)
        reason[placement & ~warm] = COLD
        placement = placement & warm | required
    reason[required] = REQUIRED
    return Proposal(placement, REASONS, reason, worth_usd.astype(np.float32))


def _place_patterns(view: View, deadlines: Deadlines, ledger: Ledger, start: Bools) -> NDArray[np.uint8]:
    """By item and DC, why the patterns that were read call for a copy beyond `start`."""
    view.progress("sinking patterns", 0)
    reads = deadlines.reads
    read, item = reads.request_of, reads.items
    demand = Demand(set_keys(read, item), item, reads.origin[read])

    # Algorithm 2 takes only the patterns that are read more than written, but an SLO binds the others too.
    surplus = np.bincount(read, (ledger.reads - ledger.writes).sum(axis=1)[item], len(reads))
    late = np.bincount(read, deadlines.late(start), len(reads))
    taken = ((surplus > 0) | (late > 0))[read] & view.allowed[item, demand.origin]

    descent = Descent(view.graph, ledger, start, demand.select(taken), deadlines.resting_layers()[read[taken]])
    clusters = [cluster for cluster in layer_tree(view.topology).walk() if cluster.children]
    for done, cluster in enumerate(clusters):
        view.progress("placing patterns", 0.1 + 0.5 * done / len(clusters))
        descent.visit(cluster)

    # An item that may not be stored where it is read took no part. Its SLO may still be met from nearby.
    reason = descent.why
    reason[deadlines.stand_ins(start | (reason != Why.NONE))] = Why.SUNK
    return reason


def _precache(view: View, ledger: Ledger, quantile: float | None) -> tuple[Bools, Floats]:
    """By item and DC, what to pre-cache, and Eq. 13 for the reads seen or, if they are more, those that heat foretells.

    Appendix D takes no step that raises the cost, so a hot item that is written too often is left out.
    """
    hot, expected_reads = np.zeros(ledger.reads.shape, bool), ledger.reads.copy()
    if quantile is not None:
        for dc, reads in enumerate(ledger.reads.T):
            view.progress("pre-caching", 0.6 + 0.3 * dc / len(view.topology.dcs))
            hot[:, dc], foretold = hot_subgraph(view.graph, reads, quantile)
            expected_reads[:, dc] = np.maximum(reads, foretold)
    worth_usd = ledger.worth_usd(expected_reads)
    return hot & view.allowed & (worth_usd >= 0), worth_usd
