"""Everything to one DC."""

import numpy as np

from ...model.graph import Ints
from .estimate import cheapest
from .problem import Problem


def central(problem: Problem) -> Ints:
    """Of the DCs that may take the most vertices, the cheapest."""
    layouts = {dc: problem.confined(np.full_like(problem.home, dc)) for dc in problem.tree.dcs}
    taken = {dc: np.count_nonzero(sites == dc) for dc, sites in layouts.items()}
    return cheapest(problem, (layouts[dc] for dc in layouts if taken[dc] == max(taken.values())))
