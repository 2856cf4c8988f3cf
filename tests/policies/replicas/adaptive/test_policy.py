from dataclasses import replace

import numpy as np
import pytest
from geolayer.model.topology import GB
from geolayer.policies.evaluation import evaluate
from geolayer.policies.guard import vet
from geolayer.policies.replicas.adaptive.policy import adaptive
from geolayer.policies.replicas.exact import solve
from geolayer.policies.replicas.simple import hubs
from small_views import ALIBABA, BEIJING, LONDON, graph_of, live, random_view, read, trace_of, view_of, write
from walks import random_graph, walks

GRAPH = random_graph(1)
VIEW = view_of(GRAPH, walks(GRAPH, 1, 5000))
FUTURE = trace_of(walks(GRAPH, 2, 5000))


def judged(placement, trace=FUTURE):
    return evaluate(ALIBABA, GRAPH, placement, trace)


def test_the_target_holds_on_unseen_reads_for_less_than_hubs_cost():
    result = judged(adaptive(VIEW).placement)
    assert result.slo_met >= 0.99
    assert result.total_usd < judged(hubs(VIEW).placement).total_usd


def test_a_lower_target_costs_less():
    view = view_of(GRAPH, walks(GRAPH, 1, 5000, writes=0.6))
    loose, tight = (judged(adaptive(replace(view, slo_target=each)).placement, view.trace) for each in (0.7, 0.99))
    assert 0.7 <= loose.slo_met < tight.slo_met
    assert loose.total_usd < tight.total_usd


def test_a_target_of_one_meets_every_slo_of_the_history_close_to_the_bound():
    view = replace(view_of(GRAPH, walks(GRAPH, 1, 120, writes=0.3)), slo_target=1)
    result, (_, bound_usd) = judged(adaptive(view).placement, view.trace), solve(view)
    assert result.slo_met == 1
    assert bound_usd <= result.total_usd <= 1.03 * bound_usd


@pytest.mark.parametrize("target", [0.99, 1])
def test_a_target_beyond_the_capacities_is_reported_with_what_can_be_met(target):
    topology = replace(ALIBABA, dcs=tuple(replace(dc, capacity_gb=500_000 / GB) for dc in ALIBABA.dcs))
    view = replace(VIEW, topology=topology, slo_target=target)
    proposal = adaptive(view)
    assert not vet(view, proposal).refused()
    (note,) = proposal.notes
    assert "cannot be met within the DCs' capacities" in note
    met = judged(proposal.placement, view.trace if target == 1 else FUTURE).slo_met
    assert float(note.split("meets ")[1].split("%")[0]) / 100 == pytest.approx(met, abs=0.05)
    assert met > judged(view.placement).slo_met + 0.05


@pytest.mark.parametrize("seed", range(40))
def test_the_guard_finds_nothing_to_refuse_whatever_the_view(seed):
    view = replace(random_view(seed, restricted=seed % 2), slo_target=[0.99, 1, 0.5][seed % 3])
    view = replace(view, topology=replace(view.topology, min_copies=min(1 + seed % 4 // 2, len(view.topology.dcs))))
    for each in (view, live(view)):
        proposal = adaptive(each)
        assert not vet(each, proposal).refused()
        assert proposal.reason.max(initial=0) < len(proposal.reasons)
        assert proposal.worth_usd is None or np.isfinite(proposal.worth_usd).all()


@pytest.mark.parametrize(("reads", "copied"), [(2, False), (60, True)])
def test_a_live_copy_must_earn_back_its_making(reads, copied):
    view = view_of(graph_of([LONDON, BEIJING]), [read(BEIJING, 0, 1)] * reads)
    view = replace(view, graph=replace(view.graph, size_bytes=np.array([100, 50_000])))
    assert adaptive(view).placement[0, BEIJING]
    proposal = adaptive(live(view))
    assert proposal.placement[0, BEIJING] == copied
    assert ("earn back" in proposal.reasons[proposal.reason[0, BEIJING]]) != copied


def test_a_copy_that_loses_money_is_explained_by_the_slo_that_needs_it():
    proposal = adaptive(view_of(graph_of([LONDON]), [read(BEIJING, 0, slo_ms=50), write(LONDON, 0)] * 60))
    assert proposal.placement[0, BEIJING]
    assert "within their SLO" in proposal.reasons[proposal.reason[0, BEIJING]]


def test_a_live_store_reaches_its_target_settles_and_drops_copies_when_the_hot_spot_moves():
    def epochs(placement, requests, starts):
        for _ in range(6):
            latest = walks(GRAPH, len(requests), 1500, starts=starts, writes=0.2)
            met, requests = judged(placement, trace_of(latest)).slo_met, requests + latest
            before, placement = placement, adaptive(live(view_of(GRAPH, requests[-6000:]), placement)).placement
        return placement, requests, met, (before != placement).sum() / (placement.sum() - GRAPH.item_count)

    first, requests, met, changed = epochs(VIEW.placement, [], np.arange(15))
    assert met > 0.98
    assert changed < 0.03
    second, _, met, _ = epochs(first, requests, np.arange(15, 30))
    assert met > 0.98
    assert (first & ~second).sum() > 20
