"""Directed heat diffusion: Eq. 7-12 of the GeoLayer paper.

Vertices hold heat, and edges conduct it from the hotter end to the colder, whichever way they point.
"""

from dataclasses import dataclass

import numpy as np

from ....model.graph import Bools, Floats, Graph, Ints
from ...jit import jit

ALPHA = 0.5  # Diffusivity.
GAMMA = 0.1  # The share of all heat that one step loses.
BETA = 0.3  # The weight of the sources.
HALF_LIFE_STEPS = 4  # Of a source's initial heat. The paper gives no value, and the steady state does not depend on it.
UNREAD_CONDUCTIVITY = 0.1  # Appendix B's floor for the edges that no read has crossed.

# Theorem 1's condition need not hold for these constants, so every iteration has a cap as well as a tolerance.
TOLERANCE = 1e-3
MAX_STEPS = 64


@dataclass(frozen=True, eq=False)
class Conductors:
    """The edges of one heat system."""

    src: Ints
    dst: Ints
    conductivity: Floats  # The paper's A, in [0, 1].

    @classmethod
    def of(cls, graph: Graph, reads: Floats, among: Bools | None = None) -> "Conductors":
        """The edges of `graph`, or those marked in `among`, each conducting by its reads. Both arrays are by item.

        The paper takes the counts themselves for A, and a vertex then sends more heat than it has.
        """
        edges = slice(None) if among is None else among[graph.vertex_count :]
        crossings = reads[graph.vertex_count :][edges]
        return cls(graph.src[edges], graph.dst[edges], (crossings + UNREAD_CONDUCTIVITY) / (crossings + 1))


def step(conductors: Conductors, heat: Floats, gamma: float = GAMMA) -> Floats:
    """Eq. 8: the heat of every vertex, one step later."""
    return (1 - gamma) * _conduct(conductors.src, conductors.dst, conductors.conductivity, np.ascontiguousarray(heat))


def spread(conductors: Conductors, heat: Floats) -> Floats:
    """Eq. 8 until heat stops moving. Decay scales every vertex alike, so leaving it out changes no comparison."""
    for _ in range(MAX_STEPS):
        heat, before = step(conductors, heat, gamma=0), heat
        if _settled(before, heat):
            break
    return heat


def steady_state(conductors: Conductors, reads: Floats, sources: Bools) -> Floats:
    """Eq. 12, reached by iterating Eq. 10 from the vertices' `reads`. Each read of a source adds 1 to Eq. 9's Q."""
    initial, supply = sources / max(sources.sum(), 1), sources * reads
    heat = reads
    for k in range(MAX_STEPS):
        injected = initial * 0.5 ** (k / HALF_LIFE_STEPS) + supply
        heat, before = step(conductors, heat) + BETA * injected, heat
        if _settled(before, heat):
            break
    return heat


def _settled(before: Floats, after: Floats) -> bool:
    return np.abs(after - before).sum() <= TOLERANCE * after.sum()


@jit()
def _conduct(src: Ints, dst: Ints, conductivity: Floats, heat: Floats) -> Floats:
    """Eq. 7 across every edge. What one end gains the other loses, which is the diagonal that Eq. 11 lacks."""
    colder_neighbours = np.zeros(len(heat), np.int64)
    for edge in range(len(src)):
        u, v = src[edge], dst[edge]
        colder_neighbours[u] += heat[u] > heat[v]
        colder_neighbours[v] += heat[v] > heat[u]
    share = ALPHA / np.maximum(colder_neighbours, 1)
    after = heat.copy()
    for edge in range(len(src)):
        u, v = src[edge], dst[edge]
        gap = heat[u] - heat[v]
        flow = conductivity[edge] * (share[u] * max(gap, 0.0) + share[v] * min(gap, 0.0))
        after[u] -= flow
        after[v] += flow
    return after
