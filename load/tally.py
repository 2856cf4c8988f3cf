"""Clients' measurements, in bounded memory."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

_RATIO = 1.01  # Between one latency bucket and the next, so a percentile is right to 1%.
_FLOOR_MS = 1e-3


@dataclass
class Tally:
    """Latencies are those of the reads that were answered. A read that failed has missed its SLO."""

    requests: int = 0
    reads: int = 0
    within_slo: int = 0
    errors: Counter[str] = field(default_factory=Counter)  # By the error's class.
    first_error: str | None = None
    _sum_ms: float = 0
    _buckets: Counter[int] = field(default_factory=Counter)

    def add(self, is_read: bool, latency_ms: float, slo_ms: float | None, error: Exception | None) -> None:
        self.requests += 1
        self.reads += is_read
        if error:
            self.errors[type(error).__name__] += 1
            self.first_error = self.first_error or str(error)
        elif is_read:
            self.within_slo += slo_ms is None or latency_ms <= slo_ms
            self._sum_ms += latency_ms
            self._buckets[round(math.log(max(latency_ms, _FLOOR_MS), _RATIO))] += 1

    def percentile_ms(self, share: float) -> float | None:
        rank = share * self._buckets.total()
        for bucket in sorted(self._buckets):
            rank -= self._buckets[bucket]
            if rank <= 0:
                return _RATIO**bucket
        return None

    def summary(self) -> dict[str, Any]:
        return {
            "requests": self.requests,
            "reads": self.reads,
            "errors": self.errors.total(),
            "mean_latency_ms": self._sum_ms / self._buckets.total() if self._buckets else None,
            "p50_ms": self.percentile_ms(0.5),
            "p99_ms": self.percentile_ms(0.99),
            "slo_met": self.within_slo / self.reads if self.reads else None,
        }
