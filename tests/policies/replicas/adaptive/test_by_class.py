from dataclasses import replace

import numpy as np
import pytest
from geolayer.model.births import rule_for
from geolayer.model.graph import from_masks
from geolayer.model.topology import GB
from geolayer.policies.evaluation import evaluate
from geolayer.policies.guard import vet
from geolayer.policies.replicas.adaptive import adaptive
from geolayer.policies.replicas.adaptive.backtest import NOTHING, Replay
from geolayer.policies.replicas.adaptive.by_class import ClassPlanner
from geolayer.policies.replicas.adaptive.cutoffs import Search
from small_views import ALIBABA, BEIJING, LONDON, SINGAPORE, graph_of, live, random_view, read, view_of, write

OLD, NEW = 2000, 300


def forum(old_share=0.1, quiet_share=0.02, topology=ALIBABA):
    """London's items, old and new. London reads them, and now and then Beijing, for which London is too far."""
    rng, requests, made_by = np.random.default_rng(1), [], []
    for item in range(OLD, OLD + NEW):
        for _ in range(40):
            origin = BEIJING if rng.random() < quiet_share else LONDON
            wanted = (
                rng.integers(OLD) if rng.random() < old_share or item == OLD else rng.integers(max(item - 3, OLD), item)
            )
            requests.append(read(origin, wanted, slo_ms=20))
        made_by.append(len(requests))
        requests.append(write(LONDON, item))
    view = live(view_of(graph_of([LONDON] * (OLD + NEW)), requests, replace(topology, penalty_usd=0)))
    return replace(view, graph=replace(view.graph, created_t=np.append(np.full(OLD, -np.inf), view.trace.t[made_by])))


def born_at_beijing(proposal):
    return bool(rule_for(proposal.births, False, "", 100, LONDON).holders >> BEIJING & 1)


@pytest.mark.parametrize(
    ("old_share", "quiet_share", "new_copied", "old_copied"),
    [(0.1, 0.004, False, False), (0.1, 0.04, True, False), (0.3, 0.3, True, True)],
)
def test_a_region_gets_nothing_or_new_items_or_all_as_the_target_needs(old_share, quiet_share, new_copied, old_copied):
    proposal = adaptive(forum(old_share, quiet_share))
    assert born_at_beijing(proposal) == new_copied
    assert proposal.placement[:OLD, BEIJING].mean() == pytest.approx(int(old_copied), abs=0.1)
    assert not proposal.placement[:, SINGAPORE].any()


def test_a_quiet_dc_with_a_target_of_its_own_is_not_starved_by_either_planner():
    dcs = tuple(replace(dc, slo_target=0.99 if dc.name == "beijing" else None) for dc in ALIBABA.dcs)
    for topology, least, most in ((ALIBABA, 0, 0.5), (replace(ALIBABA, dcs=dcs), 0.99, 1)):
        view = forum(quiet_share=0.004, topology=topology)
        for each in (view, replace(view, graph=replace(view.graph, created_t=None))):
            result = evaluate(topology, view.graph, adaptive(each).placement, view.trace)
            assert least <= result.slo_met_at(1 << BEIJING) <= most


def test_a_plan_that_would_do_on_paper_is_strengthened_when_clients_miss_more():
    view = forum(quiet_share=0.0075)
    seen = [np.arange(len(view.trace)) % every == 0 for every in (200, 20)]
    assert [born_at_beijing(adaptive(replace(view, missed=missed))) for missed in seen] == [False, True]


def test_a_target_that_a_capacity_puts_out_of_reach_is_reported():
    dcs = tuple(replace(dc, capacity_gb=50_000 / GB) if dc.name == "beijing" else dc for dc in ALIBABA.dcs)
    proposal = adaptive(view := forum(0.3, 0.3, replace(ALIBABA, dcs=dcs)))
    assert "cannot be met within the DCs' capacities" in proposal.notes[0]
    assert born_at_beijing(proposal) and not vet(view, proposal).refused()


@pytest.mark.parametrize("seed", range(18))
def test_the_guard_finds_nothing_to_refuse_in_a_plan_by_class(seed):
    view, rng = live(random_view(seed, restricted=seed % 2)), np.random.default_rng(seed)
    if not len(view.trace.reads):
        view = forum()
    created_t = np.where(rng.random(view.graph.item_count) < seed % 3 / 2, rng.choice(view.trace.t), -np.inf)
    view = replace(view, graph=replace(view.graph, created_t=created_t), slo_target=[0.99, 1, 0.5, 0][seed % 4])
    proposal = ClassPlanner(view).propose()
    assert not vet(view, proposal).refused()
    assert np.isfinite(proposal.worth_usd).all() and proposal.reason.max() < len(proposal.reasons)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_prices_cutoffs_as_a_replay_of_each_read_does(seed):
    rng, shape = np.random.default_rng(seed), (300, 4)
    levels = rng.choice([-1, 0, 10, 30, NOTHING], (2, *shape)).astype(np.int8)
    replay = Replay(rng.integers(4, size=300), rng.random(300), *levels, rng.random(shape), rng.random(300))
    search = Search(replay, np.array([0, 0, 1, 1]), np.zeros((4, NOTHING + 1)))
    for cutoffs in np.where(from_masks(np.arange(16), 4), rng.choice([0, 5, 10, 31], (16, 4)), NOTHING):
        missed = replay.weight * ~(replay.in_time >= cutoffs).any(axis=1)
        usd = np.where(replay.whole >= cutoffs, replay.whole_usd, np.inf).min(axis=1).clip(max=replay.scattered_usd)
        found_usd, found_misses = search.outcome(cutoffs)
        assert found_usd == pytest.approx(replay.weight @ usd)
        assert found_misses == pytest.approx([missed[replay.origin < 2].sum(), missed[replay.origin >= 2].sum()])
