"""Counts that fade, at a few half-lives at once."""

from collections.abc import Sequence

HALF_LIVES_S = (600, 86400, 14 * 86400)  # On the billing clock.
FORGOTTEN = 0.05  # A count that has faded to this at every half-life is not kept.


def faded(counts: Sequence[float], elapsed_s: float) -> list[float]:
    return [count * 0.5 ** (max(elapsed_s, 0) / life_s) for count, life_s in zip(counts, HALF_LIVES_S, strict=True)]
