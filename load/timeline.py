"""What a soak measures as it goes, in bounded memory, and how much of that grew."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import linear_regression
from typing import Any

MAX_SAMPLES = 1000


@dataclass(frozen=True)
class Sample:
    t: float
    clients: dict[str, Any]  # `Tally.summary` since the sample before.
    usd: dict[str, float]  # Since the soak began.
    memory_bytes: dict[str, int]  # By process.
    tables: dict[str, dict[str, int]]  # By DC, the rows of each table.

    @property
    def rows(self) -> dict[str, int]:
        return {dc: sum(tables.values()) for dc, tables in self.tables.items()}


@dataclass
class Timeline:
    """When it is full, every other sample goes and the rest come half as often."""

    period_s: float
    samples: list[Sample] = field(default_factory=list)

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        if len(self.samples) >= MAX_SAMPLES:
            self.samples, self.period_s = self.samples[::2], 2 * self.period_s

    def second_half(self, figures: Callable[[Sample], Mapping[str, int]]) -> dict[str, tuple[float, float]]:
        """By name, where the least-squares line through the second half's figures begins and ends.

        What was there for less than half of that time, as a process may be, is left out.
        """
        half = [(sample.t, figures(sample)) for sample in self.samples if 2 * sample.t >= self.samples[-1].t]
        ends = {}
        for name in dict.fromkeys(name for _, each in half for name in each):
            points = [(t, each[name]) for t, each in half if name in each]
            if len(points) >= max(2, len(half) / 2):
                slope, intercept = linear_regression([t for t, _ in points], [value for _, value in points])
                ends[name] = intercept + slope * points[0][0], intercept + slope * points[-1][0]
        return ends

    def summary(self) -> dict[str, Any]:
        memory, rows = self.second_half(lambda sample: sample.memory_bytes), self.second_half(lambda each: each.rows)
        tables = {dc: self.second_half(lambda sample, dc=dc: sample.tables.get(dc, {})) for dc in rows}
        return {
            "memory_growth": _growth(memory),
            "row_growth": _growth(rows),
            "second_half": {"memory_bytes": memory, "rows": rows, "tables": tables},
        }


def _growth(ends: dict[str, tuple[float, float]]) -> dict[str, float]:
    return {name: last / first - 1 for name, (first, last) in ends.items() if first > 0}
