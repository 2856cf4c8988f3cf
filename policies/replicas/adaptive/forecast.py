"""The coming reads and writes by item and origin, most of which the trace has never seen.

Each is a blend of simple guesses, such as "what was read lately" and "where heat diffuses to". The blend's weights are
those that best predict the end of the trace from the part before it (deleted interpolation).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....model.graph import Floats, Graph
from ....model.trace import Trace
from ...holding import Heat
from .blending import blend, fit_blend, normalised, recency, tally
from .read_shape import ReadShape, learn_shape
from .write_rates import share_by_origin, shrunk_writes


class Forecast(NamedTuple):
    """Expected requests by item and origin, over as many requests as the whole trace has."""

    reads: Heat
    writes: Heat


def forecast(
    graph: Graph, dc_count: int, trace: Trace, past: Trace, held_out: Trace, earlier_reads: Sequence[Heat] = ()
) -> tuple[Forecast, Forecast]:
    """The forecast from `past` alone, which can be tested on `held_out`, and that from the whole of `trace`.

    `earlier_reads` are further guesses, from before the trace.
    """
    shape, next_reads, next_writes = learn_shape(graph, trace.reads), held_out.reads, held_out.writes
    sources = past, trace
    origin = next_reads.origin[next_reads.request_of]

    guesses = [_start_guesses(graph, dc_count, seen.reads) for seen in sources]
    first = next_reads.starts(graph.vertex_count)
    weights = fit_blend([guess[next_reads.items[first], origin[first]] for guess in guesses[0]])
    starts = [blend(each, weights) for each in guesses]
    exposures = [_exposure(shape, seen.reads) for seen in sources]

    guesses = [_read_guesses(shape, start, seen.reads) for start, seen in zip(starts, sources, strict=True)]
    reads = _blend_by_kind(
        graph, [[*each, *earlier_reads] for each in guesses], (next_reads.items, origin), trace.reads
    )
    guesses = [_write_guesses(graph, *known) for known in zip(sources, starts, reads, exposures, strict=True)]
    totals = _blend_by_kind(graph, guesses, (next_writes.items,), trace.writes)
    earlier, latest = (
        Forecast(read, total[:, None] * share_by_origin(graph, seen.writes, read))
        for seen, read, total in zip(sources, reads, totals, strict=True)
    )
    return earlier, latest


def _kinds(graph: Graph) -> tuple[slice, slice]:
    return slice(0, graph.vertex_count), slice(graph.vertex_count, graph.item_count)


def _blend_by_kind(graph: Graph, guesses: list[list[Heat]], observed: tuple, like: Trace) -> list[Heat]:
    """Blend each list of guesses with the weights that fit the first to `observed`, and scale it to match `like`."""
    blends = [np.zeros(each[0].shape, np.float32) for each in guesses]
    for kind in _kinds(graph):
        chosen, counted = ((kind.start <= items) & (items < kind.stop) for items in (observed[0], like.items))
        cells = tuple(index[chosen] for index in observed)
        sums = np.array([[guess[kind].sum() for guess in each] for each in guesses], float)
        scales = np.divide(1, sums, np.zeros(sums.shape), where=sums > 0)
        weights = fit_blend([guess[cells] * scale for guess, scale in zip(guesses[0], scales[0], strict=True)])
        for result, each, scale in zip(blends, guesses, scales, strict=True):
            result[kind] = normalised(blend([guess[kind] for guess in each], weights * scale)) * float(counted.sum())
    return blends


def _start_guesses(graph: Graph, dc_count: int, reads: Trace) -> list[Heat]:
    """Where reads will start: where they did, or at any vertex, from the origins that start at its home's vertices."""
    entries = reads.starts(graph.vertex_count)
    vertex, origin = reads.items[entries], reads.origin[reads.request_of[entries]]
    pairs = np.eye(dc_count) + tally(graph.home[vertex], origin, None, (dc_count, dc_count))
    by_home = (pairs / pairs.sum(axis=1, keepdims=True))[graph.home[: graph.vertex_count]]
    degree = np.bincount(np.concatenate([graph.src, graph.dst]), minlength=graph.vertex_count)
    counts = [tally(vertex, origin, weight[entries], by_home.shape) for weight in recency(reads)]
    guesses = [*counts, np.maximum(counts[0] - 1, 0), np.sign(counts[0]), by_home, by_home * degree[:, None]]
    return [normalised(guess) for guess in guesses]


def _read_guesses(shape: ReadShape, starts: Heat, reads: Trace) -> list[Heat]:
    """What will be read: what was, what heat diffuses to, what other DCs read, or anything at all."""
    size = shape.graph.item_count, starts.shape[1]
    counts = [tally(reads.items, reads.origin[reads.request_of], weight, size) for weight in recency(reads)]
    busy = normalised(np.bincount(reads.origin, minlength=size[1]) + 1 / size[1])
    popular = np.bincount(reads.items, minlength=size[0]).astype(np.float32)
    return [*counts, shape.diffuse(starts), np.outer(popular, busy), np.broadcast_to(busy, size)]


def _write_guesses(graph: Graph, seen: Trace, starts: Heat, reads: Heat, exposure: Floats) -> list[Heat]:
    """What will be written: what each item's own rate says, what was lately, what will be read, or anything at all."""
    counts = [np.bincount(seen.writes.items, weight, graph.item_count) for weight in recency(seen.writes)]
    read, shrunk = reads.sum(axis=1), np.zeros(graph.item_count)
    for kind in _kinds(graph):
        if counts[0][kind].any():
            shrunk[kind] = shrunk_writes(counts[0][kind].astype(np.int64), exposure[kind], read[kind])
    started = np.pad(starts.sum(axis=1), (0, graph.edge_count))
    return [guess.astype(np.float32) for guess in (shrunk, *counts[1:], read, started, np.ones(graph.item_count))]


def _exposure(shape: ReadShape, reads: Trace) -> Floats:
    """By item, how busy its part of the graph was over the whole trace, early and late alike."""
    graph = shape.graph
    started = np.bincount(reads.items[reads.starts(graph.vertex_count)], minlength=graph.vertex_count)
    unseen = (started == 1).sum() / max(graph.vertex_count, 1)  # Good and Turing's estimate, spread evenly.
    diffused = shape.diffuse((started + unseen).astype(np.float32)[:, None])[:, 0]
    return (3 * diffused + np.bincount(reads.items, minlength=graph.item_count)) / 4
