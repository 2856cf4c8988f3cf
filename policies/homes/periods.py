"""cosplay's billing periods (Section II-B): homes move once a period, on estimates, while the graph grows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.graph import Floats
from .objective import Bill, CopyCosts, existing_holders
from .problem import HomePolicy, Layout, Settings, Users

ALPHA = 0.9  # The weight of the latest period, from Section V-A.


@dataclass(frozen=True, eq=False)
class Period:
    layout: Layout  # At the period's end.
    bill: Bill
    maintenance_usd: float  # Omega: the copies that new users and friendships called for.

    @property
    def total_usd(self) -> float:
        """Psi = Phi + Omega + Theta."""
        return self.bill.storage_usd + self.bill.traffic_usd + self.maintenance_usd + self.bill.redistribution_usd


def ewma(estimate: Floats, observed: Floats) -> Floats:
    """The next period's estimate. Users beyond the end of `estimate` are new, and start from what was observed."""
    known = len(estimate)
    return np.concatenate([ALPHA * observed[:known] + (1 - ALPHA) * estimate, observed[known:]])


def bill_periods(
    snapshots: Iterable[Users], policy: HomePolicy, settings: Settings, *, foresight: bool = False
) -> Iterator[Period]:
    """The true bill of every period after the first, with `policy` run at the start of each.

    A snapshot is the graph at a period's end, with the users who joined in that period numbered last; they start at
    their nearest DC. The policy sees estimated sizes and writes or, with `foresight`, the true ones.
    """
    snapshots = iter(snapshots)
    past = next(snapshots)
    estimate = past.written_bytes
    for now in snapshots:
        known = len(past)
        true = replace(past, size_bytes=now.size_bytes[:known], written_bytes=now.written_bytes[:known])
        expected = replace(past, size_bytes=past.size_bytes + estimate, written_bytes=estimate)
        moved = policy(true if foresight else expected, settings)
        redistribution = CopyCosts.of(true, settings).bill(moved.holders, existing_holders(past)).redistribution_usd

        grown = Layout.of_homes(now, np.concatenate([moved.home, now.preferred[known:, 0]]))
        before_growth = np.concatenate([moved.holders, now.at(grown.home)[known:]])
        bill = CopyCosts.of(now, settings).bill(grown.holders, before_growth)
        yield Period(grown, replace(bill, redistribution_usd=redistribution), bill.redistribution_usd)
        past, estimate = replace(now, home=grown.home), ewma(estimate, now.written_bytes)
