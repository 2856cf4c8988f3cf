"""Tomorrow's reads and writes by item and origin, most of which the trace has never seen.

Reads are a blend of simple guesses, such as "what was read lately" and "where heat diffuses to". The blend's weights
are those that best predict the end of the trace from the part before it (deleted interpolation).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from ..model.graph import Floats, Graph, Ints
from ..model.trace import Trace
from .read_shape import Heat, ReadShape, learn_shape

_HALF_LIVES = (np.inf, 1 / 8, 1 / 64)  # As shares of the trace.
_WRITE_RATES = np.concatenate([[0], 2.0 ** np.arange(-5, 13)])  # As multiples of the mean.
_PRIOR_WRITES = 4  # An item's own writes say where it is written from once it has more than these.


class Forecast(NamedTuple):
    """Expected requests by item and origin, over a stretch as busy and as long as the whole trace."""

    reads: Heat
    writes: Heat


def forecast(graph: Graph, dc_count: int, trace: Trace, past: Trace, held_out: Trace) -> tuple[Forecast, Forecast]:
    """The forecast from `past` alone, which can be tested on `held_out`, and that from the whole of `trace`."""
    reads, past_reads, next_reads = (part.select(~part.is_write) for part in (trace, past, held_out))
    shape = learn_shape(graph, reads)
    vertices, edges = slice(graph.vertex_count), slice(graph.vertex_count, None)
    next_origin = next_reads.origin[next_reads.request_of]

    starts = next_reads.starts(graph.vertex_count)
    guesses = _start_guesses(graph, dc_count, past_reads)
    start_weights = _fit_blend([guess[next_reads.items[starts], next_origin[starts]] for guess in guesses])
    past_guesses = _read_guesses(shape, _blend(guesses, start_weights), past_reads)
    all_guesses = _read_guesses(shape, _blend(_start_guesses(graph, dc_count, reads), start_weights), reads)
    is_edge = next_reads.items >= graph.vertex_count
    weights = [
        _fit_blend([guess[next_reads.items[chosen], next_origin[chosen]] for guess in past_guesses])
        for chosen in (~is_edge, is_edge)
    ]

    def finish(guesses: list[Heat], seen: Trace) -> Forecast:
        expected = Forecast(*np.zeros((2, graph.item_count, dc_count), np.float32))
        seen_reads = seen.select(~seen.is_write)
        exposure = _exposure(shape, seen_reads, start_weights)
        written = seen.counts(graph.item_count, dc_count, writes=True).astype(np.float32)
        for kind, blend, count in zip((vertices, edges), weights, _kind_counts(graph, reads), strict=True):
            expected.reads[kind] = _blend([guess[kind] for guess in guesses], blend) * count
            if written[kind].any():
                writes = _writes(written[kind], exposure[kind], expected.reads[kind], graph.home[kind])
                expected.writes[kind] = writes * (len(trace) / len(seen))
        return expected

    return finish(past_guesses, past), finish(all_guesses, trace)


def _start_guesses(graph: Graph, dc_count: int, reads: Trace) -> list[Heat]:
    """Where reads will start: where they did, or at any vertex, from the origins that start at its home's vertices."""
    entries = reads.starts(graph.vertex_count)
    vertex, origin = reads.items[entries], reads.origin[reads.request_of[entries]]
    home = graph.home[: graph.vertex_count]
    pairs = np.eye(dc_count) + _tally(graph.home[vertex], origin, None, (dc_count, dc_count))
    by_home = (pairs / pairs.sum(axis=1, keepdims=True)).astype(np.float32)[home]
    degree = np.bincount(np.concatenate([graph.src, graph.dst]), minlength=graph.vertex_count).astype(np.float32)
    counts = [_tally(vertex, origin, weight[entries], by_home.shape) for weight in _recency(reads)]
    guesses = [*counts, np.maximum(counts[0] - 1, 0), np.sign(counts[0]), by_home, by_home * degree[:, None]]
    return [_normalised(guess) for guess in guesses]


def _read_guesses(shape: ReadShape, starts: Heat, reads: Trace) -> list[Heat]:
    """What will be read: what was, what heat reaches, what other DCs read, or anything. Each kind of item sums to 1."""
    graph, dc_count = shape.graph, starts.shape[1]
    origin = reads.origin[reads.request_of]
    counts = [_tally(reads.items, origin, weight, (graph.item_count, dc_count)) for weight in _recency(reads)]
    busy = (np.bincount(reads.origin, minlength=dc_count) + 1 / dc_count).astype(np.float32)
    anywhere = np.outer(np.bincount(reads.items, minlength=graph.item_count).astype(np.float32), busy)
    guesses = [*counts, shape.diffuse(starts), anywhere, np.tile(busy, (graph.item_count, 1))]
    for guess in guesses:
        _normalised(guess[: graph.vertex_count])
        _normalised(guess[graph.vertex_count :])
    return guesses


def _exposure(shape: ReadShape, reads: Trace, start_weights: Floats) -> Floats:
    """By item, how busy its part of the graph was over the whole trace, early and late alike."""
    graph = shape.graph
    started = np.bincount(reads.items[reads.starts(graph.vertex_count)], minlength=graph.vertex_count)
    unseen = start_weights[-2:].sum() * started.sum() / max(graph.vertex_count, 1)
    diffused = shape.diffuse((started + unseen).astype(np.float32)[:, None])[:, 0]
    return (3 * diffused + np.bincount(reads.items, minlength=graph.item_count)) / 4


def _writes(written: Heat, exposure: Floats, reads: Heat, home: Ints) -> Heat:
    """Write counts, shrunk toward what items like them show, and shared among the origins."""
    count, read_count = written.sum(axis=1), reads.sum(axis=1)
    total = _shrunk(count.astype(np.int64), _relative(exposure), _relative(read_count)).astype(np.float32)

    item, origin = np.nonzero(written)
    guesses = [
        reads / np.maximum(read_count, np.finfo(np.float32).tiny)[:, None],
        (home[:, None] == np.arange(written.shape[1])).astype(np.float32),
        np.broadcast_to(_normalised(written.sum(axis=0)), written.shape),
    ]
    prior = _blend(guesses, _fit_blend([guess[item, origin] for guess in guesses]))
    return (written + _PRIOR_WRITES * prior) * (total / (count + _PRIOR_WRITES))[:, None]


def _shrunk(count: Ints, was_busy: Floats, will_be_busy: Floats) -> Floats:
    """Each item's expected writes, by empirical Bayes.

    An item is written either at a steady rate or in step with its reads, and perhaps never. How common each rate is
    is fitted to all the counts. So an item that is often read and never written is taken to be read-only, while one
    that is seldom touched is taken to be like the others.
    """
    level = np.round(4 * np.log2(was_busy)).astype(np.int64)
    span = level.max() - level.min() + 1
    groups, group_of, sizes = np.unique(count * span + level - level.min(), return_inverse=True, return_counts=True)
    group_count, group_level = np.divmod(groups, span)
    rates = _WRITE_RATES * count.mean()
    in_step = np.outer(2 ** ((group_level + level.min()) / 4), rates)
    means = np.hstack([in_step, np.broadcast_to(rates, in_step.shape)])
    likelihood = softmax(xlogy(group_count[:, None], means) - means, axis=1)
    posterior = likelihood * _fit_blend(list(likelihood.T), sizes, rounds=300)
    posterior /= posterior.sum(axis=1, keepdims=True)
    per_read, steady = (half @ rates for half in np.hsplit(posterior, 2))
    return per_read[group_of] * will_be_busy + steady[group_of]


def _fit_blend(likelihoods: Sequence[np.ndarray], repeats: Ints | None = None, rounds: int = 60) -> Floats:
    """The weights under which a blend of guesses makes the observations likeliest, by expectation-maximisation."""
    table = np.array(likelihoods, np.float64)
    weights = np.full(len(table), 1 / len(table))
    for _ in range(rounds):
        credit = weights * (table @ ((1 if repeats is None else repeats) / (weights @ table + 1e-300))) + 1e-6
        weights = credit / credit.sum()
    return weights


def _blend(guesses: Sequence[Heat], weights: Floats) -> Heat:
    blend = np.zeros(guesses[0].shape, np.float32)
    for guess, weight in zip(guesses, weights.tolist(), strict=True):
        blend += weight * guess
    return blend


def _recency(reads: Trace) -> list[Floats]:
    """For each half-life, a weight by entry."""
    age = 1 - reads.request_of / max(len(reads), 1)
    return [np.exp2(-age / half_life) for half_life in _HALF_LIVES]


def _tally(row: Ints, column: Ints, weight: Floats | None, shape: tuple[int, ...]) -> Heat:
    return np.bincount(row * shape[1] + column, weight, shape[0] * shape[1]).reshape(shape).astype(np.float32)


def _kind_counts(graph: Graph, reads: Trace) -> tuple[int, int]:
    vertex_reads = int((reads.items < graph.vertex_count).sum())
    return vertex_reads, len(reads.items) - vertex_reads


def _normalised(guess: Heat) -> Heat:
    """Scaled, in place, to sum to 1."""
    guess /= guess.sum() or 1
    return guess


def _relative(busy: np.ndarray) -> Floats:
    """Scaled to a mean of about 1, and never quite 0."""
    return busy / (busy.mean() or 1) + 1e-3
