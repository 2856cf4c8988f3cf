"""What a live store's copies would cost if it knew every request to come: how much is left for a policy to win."""

import numpy as np
from geolayer.model.cost import Prices
from geolayer.model.formats.scenario import Scenario
from geolayer.model.graph import Bools, Floats, Ints
from geolayer.model.trace import Trace
from geolayer.policies.evaluation import evaluate
from geolayer.policies.holding import holding_usd, making_usd
from geolayer.policies.planning import offline_view
from geolayer.policies.replicas.simple import hub_sites

ROUNDS = 20


def with_foresight(scenario: Scenario, slo_target: float) -> dict[str, float]:
    """A placement that meets the target on the history, priced with the making of its copies and no control traffic.

    Each read gets, at the hub nearest its origin, the items that no home has within its reach. The reads whose copies
    cost the most, shared among all their readers, are then given up a few at a time. So this cost can be attained, and
    the optimum lies between it and `floor_usd`, the GETs and PUTs that any placement pays.
    """
    topology, graph, history = scenario.topology, scenario.graph, scenario.history()
    view, reads, dc_count = offline_view(topology, graph, history), history.reads, len(topology.dcs)
    made = np.zeros(graph.item_count, bool) if graph.created_t is None else graph.created_t >= history.t.min()
    first_copy_usd = making_usd(view) * ~made[:, None]  # A copy at birth is paid for with the write.
    copy_usd = first_copy_usd + holding_usd(view, history.counts(graph.item_count, dc_count, writes=True))

    hub = np.array([topology.nearest(origin, hub_sites(view)) for origin in range(dc_count)])
    origin = reads.origin[reads.request_of]
    far = np.array(topology.rtt_ms)[origin, graph.home[reads.items]] >= reads.slo_ms[reads.request_of]
    read, cell = reads.request_of[far], (reads.items * dc_count + hub[origin])[far]
    served = _worth_serving(reads, read, cell, copy_usd.ravel().astype(float), int((1 - slo_target) * len(reads)))
    placement = view.placement.copy()
    placement.ravel()[cell[served[read]]] = True

    result, prices = evaluate(topology, graph, placement, history), Prices.of(topology)
    put_usd = np.array(prices.put_usd)[history.writes.origin[history.writes.request_of]].sum()
    return {
        "total_usd": result.total_usd + float(first_copy_usd[placement & ~view.placement].sum()),
        "slo_met": result.slo_met,
        "floor_usd": min(prices.get_usd) * len(reads.items) + float(put_usd),
    }


def _worth_serving(reads: Trace, read: Ints, cell: Ints, usd: Floats, misses: int) -> Bools:
    served = np.ones(len(reads), bool)
    for turn in range(1, ROUNDS + 1):
        readers = np.bincount(cell, served[read], len(usd))
        share_usd = np.bincount(read, usd[cell] / np.maximum(readers[cell], 1), len(reads))
        served[np.argsort(-np.where(served, share_usd, np.inf))[: misses * turn // ROUNDS]] = False
    return served
