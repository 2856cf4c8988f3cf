from dataclasses import replace

import numpy as np
import pytest
from geolayer.model.graph import to_masks
from geolayer.policies.evaluation import evaluate
from geolayer.policies.guard import vet
from geolayer.policies.replicas.adp import adp
from geolayer.policies.replicas.dcd import dcd
from geolayer.policies.replicas.set_cover import set_cover
from geolayer.policies.replicas.three import random_3, top_3
from geolayer.policies.routing import greedy_step
from small_views import BEIJING, LONDON, SINGAPORE, US_EAST, graph_of, holders, live, random_view, read, view_of, write


@pytest.mark.parametrize("policy", [random_3, top_3, adp, dcd])
@pytest.mark.parametrize("seed", range(15))
def test_a_rival_keeps_homes_obeys_residency_and_repeats_itself(policy, seed):
    view = random_view(seed, restricted=True)
    proposal = policy(view)
    assert not vet(view, proposal).refused()
    assert np.array_equal(proposal.placement, policy(view).placement)
    if policy in (random_3, top_3):
        assert np.array_equal(proposal.placement.sum(axis=1), np.minimum(view.allowed.sum(axis=1), 3))
    if policy is adp:
        assert (proposal.placement.sum(axis=1) <= 3).all()


def test_random_3_draws_every_dc_alike_and_does_not_draw_again_in_a_live_store():
    view = view_of(graph_of([US_EAST] * 2000), [])
    placement = random_3(view).placement
    assert placement[:, 1:].mean(axis=0) == pytest.approx([0.5] * 4, abs=0.05)
    assert np.array_equal(random_3(replace(live(view, placement), seed=1)).placement, placement)


def test_top_3_copies_to_the_busiest_readers():
    requests = [read(BEIJING, 0)] * 3 + [read(SINGAPORE, 0)] * 2 + [read(US_EAST, 0)] + [write(US_EAST, 0)] * 9
    assert holders(top_3(view_of(graph_of([LONDON]), requests)).placement, 0) == {LONDON, BEIJING, SINGAPORE}


def test_adp_keeps_a_copy_that_narrows_its_reads_and_merges_away_one_that_does_not_pay():
    requests = [read(BEIJING, 0, 1)] * 10 + [read(SINGAPORE, 0)] + [write(LONDON, 0)] * 2
    view = view_of(graph_of([LONDON, BEIJING]), requests)
    assert holders(top_3(view).placement, 0) == {LONDON, BEIJING, SINGAPORE}
    assert holders(adp(view).placement, 0) == {LONDON, BEIJING}


def test_dcd_adds_a_group_that_gains_although_it_is_written_more_than_read():
    view = view_of(graph_of([LONDON] * 2, size_bytes=50_000), [read(BEIJING, 0, 1)] * 4 + [write(BEIJING, 0, 1)] * 9)
    assert dcd(view).placement[:, BEIJING].all()


def test_dcd_prunes_a_copy_that_loses_although_it_is_read_more_than_written():
    view = view_of(graph_of([LONDON, BEIJING]), [read(BEIJING, 0, 1)] * 5 + [write(LONDON, 0)] * 4)
    assert holders(dcd(view).placement, 0) == {LONDON}


@pytest.mark.parametrize("policy", [adp, dcd])
def test_a_reconstruction_costs_less_on_its_history_than_top_3_and_than_no_copies(policy):
    rng = np.random.default_rng(0)
    requests = [read(dc, *np.unique(dc * 10 + rng.integers(0, 14, 4))) for dc in rng.integers(0, 5, 400)]
    requests += [write(dc, item) for dc, item in rng.integers(0, [5, 54], (100, 2))]
    view = view_of(graph_of(rng.integers(0, 5, 54)), requests)
    ours, *others = (
        evaluate(view.topology, view.graph, placement, view.trace).total_usd
        for placement in (policy(view).placement, top_3(view).placement, view.placement)
    )
    assert ours < min(others)


@pytest.mark.parametrize("seed", range(15))
def test_set_cover_of_a_whole_trace_agrees_with_greedy_cover_one_read_at_a_time(seed):
    view = random_view(seed, restricted=True)
    masks, trace = to_masks(view.allowed), view.trace
    expected = []
    for number, origin in enumerate(trace.origin.tolist()):
        wanted = masks[trace.items[trace.request_of == number]].tolist()
        expected += greedy_step(view.topology, origin, [mask & 1 << origin or mask for mask in wanted])
    assert set_cover(view.topology, trace, view.allowed).server.tolist() == expected
