"""Pre-caching (Section V of the GeoLayer paper): a DC copies the hot subgraph around what it reads."""

import numpy as np

from ....model.graph import Bools, Floats, Graph
from .heat import BETA, GAMMA, Conductors, steady_state


def hot_subgraph(graph: Graph, reads: Floats, quantile: float) -> tuple[Bools, Floats]:
    """By item, whether it is in the hot subgraph of a DC with these `reads`, and the reads that its heat stands for.

    The threshold is the `quantile` of the counts of the vertices that the DC has read. Those that reach it are the
    sources, and the subgraph is induced by the vertices that reach it in the steady state.
    """
    vertex_reads = reads[: graph.vertex_count]
    if not vertex_reads.any():
        return np.zeros(graph.item_count, bool), np.zeros(graph.item_count)
    threshold = np.quantile(vertex_reads[vertex_reads > 0], quantile)
    conductors = Conductors.of(graph, reads)
    heat = steady_state(conductors, vertex_reads, sources=vertex_reads >= threshold)
    hot = heat >= threshold
    visits = heat * GAMMA / BETA  # By Eq. 12, each read of a source sustains BETA / GAMMA of heat.
    return (
        np.concatenate([hot, hot[graph.src] & hot[graph.dst]]),
        np.concatenate([visits, _crossings(conductors, visits)]),
    )


def _crossings(conductors: Conductors, visits: Floats) -> Floats:
    """Lemma 1: a vertex's visits go on along its edges in proportion to their conductivity."""
    ends = conductors.src, conductors.dst
    outlets = sum(np.bincount(end, conductors.conductivity, len(visits)) for end in ends)
    per_outlet = np.divide(visits, outlets, out=np.zeros(len(visits)), where=outlets > 0)
    return conductors.conductivity * (per_outlet[conductors.src] + per_outlet[conductors.dst])
