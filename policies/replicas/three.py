"""The paper's two simplest rivals. Both keep an item in three DCs, of which its home is one."""

import numpy as np

from ...model.graph import Bools, Floats
from ..view import Proposal, View

COPIES = 3


def random_3(view: View) -> Proposal:
    """The other two are drawn at random. A copy that exists stays, so that a live store does not draw every epoch."""
    draws = np.random.default_rng(view.seed).random(view.placement.shape)
    return Proposal(_best_three(view, view.placement + draws), ("the policy `random-3` keeps three copies at random",))


def top_3(view: View) -> Proposal:
    """The other two go to the DCs that read the item most."""
    reason = "the policy `top-3` keeps three copies, at the home and where the item is read most"
    return Proposal(most_read(view, view.trace.counts(*view.placement.shape, writes=False)), (reason,))


def most_read(view: View, reads: Floats) -> Bools:
    """Each item's home and its two busiest readers. Ties go to the copies that exist, and the rest are drawn."""
    draws = np.random.default_rng(view.seed).random(reads.shape)
    return _best_three(view, reads + (view.placement + draws) / 2)


def _best_three(view: View, score: Floats) -> Bools:
    """Each item's home, and the two other allowed DCs that score highest."""
    homes = view.graph.at_home(len(view.topology.dcs))
    ranked = np.argsort(np.where(view.allowed & ~homes, -score, np.inf), axis=1)
    chosen = np.zeros(homes.shape, bool)
    np.put_along_axis(chosen, ranked[:, : COPIES - 1], True, axis=1)
    return chosen & view.allowed | homes
