import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from geolayer.model.formats.scenario import read_scenario
from geolayer.policies.evaluation import evaluate
from geolayer.policies.guard import vet
from geolayer.policies.planning import plan
from geolayer.policies.replicas.geolayer.policy import geolayer
from small_views import (
    ALIBABA,
    BEIJING,
    LONDON,
    SINGAPORE,
    US_EAST,
    US_WEST,
    graph_of,
    holders,
    live,
    random_view,
    read,
    view_of,
    write,
)


def why(proposal, item, dc):
    return proposal.reasons[proposal.reason[item, dc]]


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_every_item_read_is_held_within_its_slo_wherever_the_rules_allow(seed, restricted):
    view = random_view(seed, restricted=restricted)
    proposal = geolayer(view)
    assert not vet(view, proposal).refused()
    assert np.isfinite(proposal.worth_usd).all()
    assert ((proposal.reason > 0) == proposal.placement).all()
    reads = view.trace.select(~view.trace.is_write)
    for number, (origin, slo_ms) in enumerate(zip(reads.origin, reads.slo_ms, strict=True)):
        items = reads.items[reads.offsets[number] : reads.offsets[number + 1]]
        size_bytes = view.graph.size_bytes[items].sum()
        near = [view.topology.latency_ms(origin, dc, size_bytes) <= slo_ms for dc in range(len(view.topology.dcs))]
        assert ((proposal.placement[items] & near).any(axis=1) == (view.allowed[items] & near).any(axis=1)).all()
    if not restricted:
        assert evaluate(view.topology, view.graph, proposal.placement, view.trace).slo_met == 1


@pytest.mark.parametrize(
    ("edges", "options", "optimum_usd"),  # The optima are those of the integer program, which is too slow for a test.
    [
        ("wiki-vote/wiki-Vote.txt.gz", "--history 1000", 0.002313),
        ("facebook/facebook_combined.txt.gz", "--history 10000 --writes 0.3", 0.018113),
    ],
)
def test_a_real_history_meets_every_slo_within_the_papers_optimality_gap(shared, tmp_path, edges, options, optimum_usd):
    paths = shared / "bin/scenario", shared / "data" / edges, shared / "topologies/alibaba-4.toml", tmp_path
    subprocess.run([sys.executable, *paths, "--test", "1", *options.split()], check=True)
    scenario = read_scenario(tmp_path)
    topology, graph, history = scenario.topology, scenario.graph, scenario.history()
    result = evaluate(topology, graph, plan(topology, graph, history, geolayer).placement, history)
    assert result.slo_met == 1
    assert optimum_usd <= result.total_usd <= 1.078 * optimum_usd


def test_an_slo_gets_its_copy_even_in_the_same_cluster_and_at_a_loss():
    proposal = geolayer(view_of(graph_of([LONDON]), [read(US_WEST, 0, slo_ms=100), *[write(LONDON, 0)] * 9]))
    assert holders(proposal.placement, 0) == {LONDON, US_WEST}
    assert "SLO" in why(proposal, 0, US_WEST) and proposal.worth_usd[0, US_WEST] < 0


@pytest.mark.parametrize(("writes", "copied"), [(1, True), (8, False)])
def test_a_copy_is_made_when_its_gain_is_positive_and_not_when_it_is_negative(writes, copied):
    proposal = geolayer(view_of(graph_of([LONDON]), [read(BEIJING, 0)] * 10 + [write(LONDON, 0)] * writes))
    assert proposal.placement[0, BEIJING] == copied == (proposal.worth_usd[0, BEIJING] > 0)


def test_a_pattern_that_loses_is_cut_so_that_its_overlap_with_another_is_still_copied():
    requests = [read(BEIJING, 0, 1), read(BEIJING, 0, 2)] * 10 + [write(LONDON, 1, 2)] * 15
    proposal = geolayer(view_of(graph_of([LONDON] * 3), requests), precache_quantile=None)
    assert proposal.placement[:, BEIJING].tolist() == [True, False, False]


@pytest.mark.parametrize(("edge_is_read", "winner"), [(True, SINGAPORE), (False, BEIJING)])
def test_a_region_goes_to_the_dc_whose_heat_reaches_it_or_else_to_its_busiest_reader(edge_is_read, winner):
    graph = graph_of([LONDON, SINGAPORE], [(1, 0)])
    pattern = (0, 1, 2) if edge_is_read else (0, 1)
    requests = [read(SINGAPORE, *pattern, slo_ms=100), *[read(BEIJING, 0, slo_ms=100)] * 3, *[write(LONDON, 0)] * 20]
    proposal = geolayer(view_of(graph, requests))
    assert holders(proposal.placement, 0) == {LONDON, winner}
    assert "competition" in why(proposal, 0, winner)


def test_pre_caching_copies_a_hot_vertex_s_unread_neighbour_unless_it_is_written_too_often():
    graph = graph_of([LONDON] * 5, [(0, 1), (0, 2)])  # Vertex 3 sets the threshold, and nothing leads to vertex 4.
    view = view_of(graph, [read(BEIJING, 0)] * 50 + [read(BEIJING, 3)] + [write(LONDON, 2)] * 50)
    proposal = geolayer(view, precache_quantile=0)
    assert proposal.placement[[1, 5, 2, 4], BEIJING].tolist() == [True, True, False, False]
    assert "pre-cached" in why(proposal, 1, BEIJING)
    assert not geolayer(view, precache_quantile=None).placement[1, BEIJING]
    assert not geolayer(view, precache_quantile=1).placement[1, BEIJING]


def test_a_copy_that_may_not_be_where_it_is_read_goes_to_the_nearest_dc_that_meets_the_slo():
    view = view_of(graph_of([BEIJING]), [read(LONDON, 0, slo_ms=150)])
    view = replace(view, allowed=view.allowed & (np.arange(5) != LONDON))
    assert holders(geolayer(view).placement, 0) == {BEIJING, US_EAST}


def test_live_copies_follow_the_reads_and_the_cold_ones_go():
    graph = graph_of([LONDON] * 3, [(0, 1)])
    early = [read(BEIJING, 0, 1, 3, slo_ms=50)]
    placement = geolayer(live(view_of(graph, early))).placement
    assert placement[:, BEIJING].tolist() == [True, True, False, True]

    proposal = geolayer(live(view_of(graph, early + [read(BEIJING, 2)] * 40), placement))
    assert proposal.placement[:, BEIJING].tolist() == [False, False, True, False]
    assert why(proposal, 0, BEIJING) == "it has gone cold"


def test_an_unread_copy_is_kept_warm_by_a_cached_neighbour():
    view = view_of(graph_of([LONDON] * 3, [(0, 1)]), [read(BEIJING, 0)] * 40)
    placement = view.placement | (np.arange(5) == BEIJING)
    proposal = geolayer(live(view, placement), precache_quantile=None)
    assert proposal.placement[:, BEIJING].tolist() == [True, True, False, True]


def test_a_copy_is_kept_warm_by_the_reads_that_it_serves_for_other_dcs():
    view = view_of(graph_of([LONDON]), [read(BEIJING, 0, slo_ms=100), write(LONDON, 0)] * 20)
    placement = view.placement | np.isin(np.arange(5), [SINGAPORE, US_WEST])
    assert holders(geolayer(live(view, placement)).placement, 0) == {LONDON, SINGAPORE}


def test_a_store_without_reads_keeps_its_copies():
    view = view_of(graph_of([LONDON]), [write(LONDON, 0)])
    assert geolayer(live(view, view.allowed)).placement.all()


def test_the_second_copy_that_min_copies_asks_for_is_never_cold():
    view = view_of(graph_of([LONDON, LONDON]), [read(LONDON, 0)], replace(ALIBABA, min_copies=2))
    assert holders(geolayer(live(view, view.allowed)).placement, 1) == {LONDON, US_EAST}


@pytest.mark.parametrize("seed", range(30))
def test_live_placement_settles_under_a_steady_window(seed):
    view = random_view(seed, restricted=seed % 2 == 1)
    placements = [view.placement | view.allowed & (np.random.default_rng(seed).random(view.allowed.shape) < 0.2)]
    for _ in range(8):
        now = live(view, placements[-1])
        proposal = geolayer(now)
        assert not vet(now, proposal).refused()
        placements.append(proposal.placement)
        if np.array_equal(placements[-1], placements[-2]):
            break
    assert np.array_equal(placements[-1], placements[-2])
