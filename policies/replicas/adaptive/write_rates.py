"""How often each item is written, and from where, when most items have been written once or never."""

import numpy as np
from scipy.special import softmax, xlogy

from ....model.graph import Floats, Graph, Ints
from ....model.trace import Trace
from ...holding import Heat
from .blending import blend, fit_blend, normalised, tally

_RATES = np.concatenate([[0], 2.0 ** np.arange(-5, 13)])  # As multiples of the mean.
_PRIOR_WRITES = 4  # An item's own writes say where it is written from once it has more than these.


def shrunk_writes(count: Ints, was_busy: np.ndarray, will_be_busy: np.ndarray) -> Floats:
    """Each item's expected writes, by empirical Bayes.

    An item is written either at a steady rate or in step with its reads, and perhaps never. How common each rate is
    is fitted to all the counts. So an item that is often read and never written is taken to be read-only, while one
    that is seldom touched is taken to be like the others.
    """
    level = np.round(4 * np.log2(_relative(was_busy))).astype(np.int64)  # Items alike to a quarter octave are grouped.
    lowest, span = level.min(), np.ptp(level) + 1
    groups, group_of, sizes = np.unique(count * span + level - lowest, return_inverse=True, return_counts=True)
    group_count, group_level = np.divmod(groups, span)
    rates = _RATES * count.mean()
    in_step = np.outer(2 ** ((group_level + lowest) / 4), rates)
    means = np.hstack([in_step, np.broadcast_to(rates, in_step.shape)])
    likelihood = softmax(xlogy(group_count[:, None], means) - means, axis=1)
    posterior = likelihood * fit_blend(list(likelihood.T), sizes, rounds=300)
    posterior /= posterior.sum(axis=1, keepdims=True)
    per_read, steady = (half @ rates for half in np.hsplit(posterior, 2))
    return per_read[group_of] * _relative(will_be_busy) + steady[group_of]


def share_by_origin(graph: Graph, writes: Trace, reads: Heat) -> Heat:
    """By item, where its writes come from: where they did, or else its readers, its home or the usual writers."""
    item, origin = writes.items, writes.origin[writes.request_of]
    guesses = [
        reads / np.maximum(reads.sum(axis=1, keepdims=True), np.finfo(np.float32).tiny),
        graph.at_home(reads.shape[1]).astype(np.float32),
        np.broadcast_to(normalised(np.bincount(origin, minlength=reads.shape[1])), reads.shape),
    ]
    prior = blend(guesses, fit_blend([guess[item, origin] for guess in guesses]))
    count = np.bincount(item, minlength=graph.item_count).astype(np.float32)[:, None]
    return (tally(item, origin, None, reads.shape) + _PRIOR_WRITES * prior) / (count + _PRIOR_WRITES)


def _relative(busy: np.ndarray) -> Floats:
    """Scaled to a mean of about 1, and never quite 0."""
    return busy / (busy.mean() or 1) + 1e-3
