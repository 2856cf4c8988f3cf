"""What a copy saves and what it costs: the terms of the replication gain, Eq. 13 of the GeoLayer paper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.cost import LAMBDA_1, Prices
from ...model.graph import Floats
from ..holding import holding_usd
from ..view import View


@dataclass(frozen=True, eq=False)
class Ledger:
    """One trace's counts and prices. Every array is by item and DC."""

    reads: Floats  # The paper's R.
    writes: Floats  # The paper's W.
    fetch_usd: Floats  # Eq. 3: what one read from the DC saves if it need not go to the item's home.
    upkeep_usd: Floats  # Eq. 2 and 4: storing a copy for the length of the trace, and sending it the writes.
    association_usd: float  # Eq. 5: the penalty for one more DC in a read.

    @classmethod
    def of(cls, view: View) -> "Ledger":
        graph, trace, prices = view.graph, view.trace, Prices.of(view.topology)
        reads = trace.counts(*view.placement.shape, writes=False)
        writes = trace.counts(*view.placement.shape, writes=True)
        size_bytes, home = graph.size_bytes.astype(np.float64)[:, None], graph.home[:, None]
        get, transfer = np.array(prices.get_usd), np.array(prices.transfer_usd_per_byte)
        return cls(
            reads,
            writes,
            fetch_usd=size_bytes * transfer[home] + get[home] - get,
            upkeep_usd=holding_usd(view, writes).astype(np.float64),
            association_usd=LAMBDA_1 * prices.penalty_usd,
        )

    def gain_usd(self, dcs: Sequence[int]) -> Floats:
        """Eq. 13 by item, for one copy among `dcs` that serves all their reads. A positive gain is a saving."""
        saved = self.reads[:, dcs] * (self.fetch_usd[:, dcs] + self.association_usd)
        return saved.sum(axis=1) - self.upkeep_usd[:, dcs].min(axis=1)

    def worth_usd(self, reads: Floats) -> Floats:
        """Eq. 13 by item and DC, for a copy that serves `reads`."""
        return reads * (self.fetch_usd + self.association_usd) - self.upkeep_usd
