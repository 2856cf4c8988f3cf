import numpy as np
import pytest
from geolayer.policies.evaluation import evaluate
from geolayer.policies.replicas.gain import Ledger
from small_views import graph_of, random_topology, read, view_of, write


@pytest.mark.parametrize("seed", range(10))
def test_the_gain_is_the_fall_in_the_full_cost_when_a_copy_makes_reads_local(seed):
    rng = np.random.default_rng(seed)
    requests = [read(1, 0, 1)] * rng.integers(1, 9) + [write(dc, 0) for dc in rng.integers(0, 4, rng.integers(6))]
    view = view_of(graph_of([0, 1], size_bytes=5_000), requests, random_topology(rng, 4))
    copied = view.placement.copy()
    copied[0, 1] = True
    before, after = (evaluate(view.topology, view.graph, each, view.trace) for each in (view.placement, copied))
    ledger = Ledger.of(view)
    assert ledger.gain_usd([1])[0] == pytest.approx(before.total_usd - after.total_usd, abs=1e-11)
    assert ledger.worth_usd(ledger.reads)[0, 1] == pytest.approx(before.total_usd - after.total_usd, abs=1e-11)


def test_a_cluster_pools_its_reads_against_the_upkeep_of_one_copy():
    view = view_of(graph_of([0]), [read(3, 0), read(3, 0), read(4, 0), read(4, 0), write(0, 0)])
    ledger = Ledger.of(view)
    assert ledger.gain_usd([3])[0] < 0 < ledger.gain_usd([3, 4])[0]
