"""An actor's counters: requests, bytes, latencies and dollars."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping

import psutil

Sample = tuple[str, ...]  # A name, then label values.

LATENCY_BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1.0, 2.5, 10.0)
BUCKETS = (*map(str, LATENCY_BOUNDS_S), "+Inf")


class Meter(defaultdict[Sample, float]):
    """Counters only rise. `meter["usd", "read"] += 0.01` is the whole interface."""

    def __init__(self, samples: Mapping[Sample, float] | None = None) -> None:
        super().__init__(float, samples or {})

    def observe(self, name: str, seconds: float, count: int = 1) -> None:
        """Add to a histogram. Each bucket counts its own interval alone."""
        self[name, BUCKETS[bisect_left(LATENCY_BOUNDS_S, seconds)]] += count
        self[(name + "_sum",)] += count * seconds

    def total(self, *prefix: str) -> float:
        """The sum of the samples that start with `prefix`."""
        return sum(value for sample, value in self.items() if sample[: len(prefix)] == prefix)

    @classmethod
    def merged(cls, meters: Iterable[Mapping[Sample, float]]) -> "Meter":
        result = cls()
        for meter in meters:
            for sample, value in meter.items():
                result[sample] += value
        return result


def process_stats() -> dict[str, int]:
    """Memory is the process's own, without the pages of LMDB's file, which the system takes back when it needs to."""
    process = psutil.Process()
    memory = process.memory_info()
    return {"pid": process.pid, "memory_bytes": memory.rss - getattr(memory, "shared", 0)}
