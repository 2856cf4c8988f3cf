from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.policies.evaluation import evaluate
from geolayer.policies.replicas.exact import exact, solve
from small_views import BEIJING, LONDON, graph_of, random_topology, read, view_of, write


@pytest.mark.parametrize("seed", range(6))
def test_the_program_finds_what_a_search_of_every_placement_finds(seed):
    rng = np.random.default_rng(seed)
    graph, topology = graph_of([0, 1, 2], size_bytes=8000), random_topology(rng, 3)
    requests = [read(rng.integers(3), *rng.permutation(3)[:2], slo_ms=rng.choice([200, 500])) for _ in range(8)]
    view = view_of(graph, requests + [write(rng.integers(3), rng.integers(3)) for _ in range(3)], topology)
    every = []
    for copies in product([False, True], repeat=6):
        placement = view.placement.copy()
        placement[~view.placement] = copies
        every.append(evaluate(topology, graph, placement, view.trace))
    best_usd = min(result.total_usd for result in every if result.slo_met == 1)
    placement, bound_usd = solve(view)
    found = evaluate(topology, graph, placement, view.trace)
    assert found.slo_met == 1
    assert found.total_usd == pytest.approx(best_usd, rel=1e-3)
    assert 0.99 * best_usd <= bound_usd <= best_usd * (1 + 1e-6)


def test_an_slo_that_the_rules_put_out_of_reach_is_refused():
    view = view_of(graph_of([LONDON]), [read(BEIJING, 0, slo_ms=50)])
    with pytest.raises(InvalidInput, match="no placement meets every SLO"):
        exact(replace(view, allowed=view.placement))


def test_without_reads_there_are_no_copies():
    view = view_of(graph_of([LONDON]), [write(BEIJING, 0)])
    assert (exact(view).placement == view.placement).all()
