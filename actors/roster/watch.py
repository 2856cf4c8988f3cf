"""Which DCs answer heartbeats, and which have done so for long enough to be relied on.

Time is counted in this DC's own beats, so a stall of its own is never taken for the others' silence.
"""

from collections import defaultdict
from dataclasses import dataclass

BEATS = 10  # In the silence that leads to a takeover.
SILENT_BEATS = BEATS // 2
MAX_DOUBLINGS = 3
FORGIVEN_BEATS = 30 * BEATS


@dataclass
class _Record:
    missed: int = 0
    unbroken: int = 0  # Beats since it was last silent.
    lapses: int = 0

    @property
    def is_steady(self) -> bool:
        """Each lapse doubles the wait, so a DC or link that flaps is left out, and not taken back every time."""
        hold = SILENT_BEATS << min(self.lapses - 1, MAX_DOUBLINGS) if self.lapses else 0
        return self.missed < SILENT_BEATS and self.unbroken >= hold


class Watch:
    def __init__(self) -> None:
        self._records = defaultdict[int, _Record](_Record)

    def beat(self, dc: int) -> None:
        record = self._records[dc]
        record.missed += 1
        record.lapses += record.missed == SILENT_BEATS
        record.unbroken = 0 if record.missed >= SILENT_BEATS else record.unbroken + 1
        if record.unbroken >= FORGIVEN_BEATS:
            record.lapses = 0

    def answered(self, dc: int) -> None:
        self._records[dc].missed = 0

    def masks(self) -> tuple[int, int, int]:
        """Those that are silent, gone and steady."""
        records = self._records.items()
        return (
            sum((record.missed >= SILENT_BEATS) << dc for dc, record in records),
            sum((record.missed >= BEATS) << dc for dc, record in records),
            sum(record.is_steady << dc for dc, record in records),
        )
