"""A search over sets of sites, by predicted cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.graph import Ints
from .central import central
from .estimate import boundary_sizes, cheapest, estimate
from .layered import assemble
from .problem import Problem
from .traffic import traffic


def best(problem: Problem) -> Ints:
    """The cheapest of `in-place`, `central`, and the layouts found that are sure to send no more bytes than either."""
    plain, profile = [problem.home, central(problem)], problem.profile
    found = [assemble(problem), traffic(problem), *_mergers(problem)]
    for factor in {1 / profile.doubt, 1, profile.doubt}:
        case = replace(problem, profile=replace(profile, message_bytes=factor * profile.message_bytes))
        limit_bytes = min(estimate(case, sites).wan_bytes for sites in plain)
        found = [sites for sites in found if estimate(case, sites).wan_bytes <= limit_bytes]
    return cheapest(problem, plain + found)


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
