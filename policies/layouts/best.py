"""A search over sets of sites, by predicted cost."""

from collections.abc import Iterator

import numpy as np

from ...model.graph import Ints
from .central import central
from .estimate import boundary_sizes, cheapest, estimate
from .layered import assemble
from .problem import Problem
from .traffic import traffic


def best(problem: Problem) -> Ints:
    """The cheapest layout found, of those that send no more bytes than `in-place` or `central`."""
    layouts = [problem.home, central(problem), assemble(problem), traffic(problem), *_mergers(problem)]
    estimates = [estimate(problem, sites) for sites in layouts]
    limit_bytes = min(each.wan_bytes for each in estimates[:2])
    return layouts[estimates.index(min(each for each in estimates if each.wan_bytes <= limit_bytes))]


def _mergers(problem: Problem) -> Iterator[Ints]:
    """Ever smaller sets of sites. Each step tries to merge every site into the one that it talks to most."""
    sites, kept = problem.home, np.unique(problem.home).tolist()
    while len(kept) > 2:
        talk = boundary_sizes(problem, sites)
        talk += talk.T
        merged = {}
        for dc in kept:
            heir = max((other for other in kept if other != dc), key=talk[dc].__getitem__)
            merged[dc] = problem.confined(np.where(sites == dc, heir, sites))
        sites = cheapest(problem, merged.values())
        kept = [dc for dc in kept if merged[dc] is not sites]
        yield sites
