"""Blending simple guesses at a distribution, with the weights that best predict what came next."""

from collections.abc import Sequence

import numpy as np

from ....model.graph import Floats, Ints
from ....model.trace import Trace
from ...holding import Heat

_HALF_LIVES = (np.inf, 1 / 8, 1 / 64)  # As shares of the trace.
_MAX_OBSERVATIONS = 20_000  # A handful of weights need no more.


def fit_blend(likelihoods: Sequence[np.ndarray], repeats: Ints | None = None, rounds: int = 60) -> Floats:
    """The weights that make the observations likeliest, given each guess's chance for each. Found by EM."""
    step = 1 if repeats is not None else len(likelihoods[0]) // _MAX_OBSERVATIONS + 1
    table = np.array([each[::step] for each in likelihoods], np.float64)
    weights = np.full(len(table), 1 / len(table))
    for _ in range(rounds):
        credit = weights * (table @ ((1 if repeats is None else repeats) / (weights @ table + 1e-300))) + 1e-6
        weights = credit / credit.sum()
    return weights


def blend(guesses: Sequence[Heat], weights: Floats) -> Heat:
    total = np.zeros(guesses[0].shape, np.float32)
    for guess, weight in zip(guesses, weights.tolist(), strict=True):
        total += weight * guess
    return total


def recency(trace: Trace) -> list[Floats]:
    """Weights by entry of the trace: first all alike, and then fading faster and faster with age."""
    age = 1 - np.arange(len(trace)) / max(len(trace), 1)
    return [np.exp2(-age / half_life)[trace.request_of] for half_life in _HALF_LIVES]


def tally(row: Ints, column: Ints, weight: Floats | None, shape: tuple[int, ...]) -> Heat:
    return np.bincount(row * shape[1] + column, weight, shape[0] * shape[1]).reshape(shape).astype(np.float32)


def normalised(guess: np.ndarray) -> Heat:
    return (guess / (guess.sum() or 1)).astype(np.float32, copy=False)
