from dataclasses import replace

import numpy as np
import pytest
from geolayer import InvalidInput, Proposal, View
from geolayer.actors.cluster.window import concatenate
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.graph import Graph
from geolayer.model.topology import GB
from geolayer.policies.guard import backup_copies, vet
from hypothesis import given
from hypothesis import strategies as st


def random_view(rng, min_copies=1, capacity_bytes=np.inf):
    topology = load_topology("alibaba-5")
    dcs = tuple(replace(dc, capacity_gb=capacity_bytes / GB) for dc in topology.dcs)
    graph = Graph(np.empty(0, int), np.empty(0, int), rng.integers(5, size=40), rng.integers(1, 100, size=40))
    allowed = graph.at_home(5) | (rng.random((40, 5)) < 0.7)
    now = graph.at_home(5) | (allowed & (rng.random((40, 5)) < 0.2))
    view = View(replace(topology, dcs=dcs, min_copies=min_copies), graph, concatenate([]), now, allowed, 0.99)
    return replace(view, placement=now | backup_copies(view))


@given(st.integers(0, 2**32), st.sampled_from([0, 0.5, 1]), st.sampled_from([1, 2]), st.sampled_from([900, np.inf]))
def test_no_reckless_proposal_gets_past_the_guard(seed, greed, min_copies, capacity_bytes):
    rng = np.random.default_rng(seed)
    view, recent = random_view(rng, min_copies, capacity_bytes), rng.random((40, 5)) < 0.1
    wanted = rng.random((40, 5)) < greed
    verdict = vet(view, Proposal(wanted), recent=recent, budget_bytes=1500, budget_copies=25)
    placed, size_bytes = verdict.placement, view.graph.size_bytes
    made = placed & ~view.placement

    assert placed[np.arange(40), view.graph.home].all()
    assert (placed.sum(axis=1) >= np.minimum(min_copies, view.allowed.sum(axis=1))).all()
    assert not (placed & ~view.allowed).any()
    assert (placed == view.placement)[recent].all()
    assert (size_bytes @ made).sum() <= 1500 and made.sum() <= 25
    assert (size_bytes @ placed <= capacity_bytes)[made.any(axis=0)].all()
    assert ((verdict.refusal > 0) >= (placed != wanted)).all()


def test_a_harmless_proposal_passes_whole_and_a_budget_goes_to_the_worthiest_copy():
    view = random_view(np.random.default_rng(1))
    assert (vet(view, Proposal(view.allowed)).placement == view.allowed).all()
    item, dc = np.argwhere(view.allowed & ~view.placement)[-1]
    worth = np.zeros((40, 5), np.float32)
    worth[item, dc] = 1
    verdict = vet(view, Proposal(view.allowed, worth_usd=worth), budget_copies=1)
    assert np.argwhere(verdict.placement & ~view.placement).tolist() == [[item, dc]]


@pytest.mark.parametrize("proposal", [None, Proposal(np.ones((2, 2), bool)), Proposal(np.ones((40, 5)))])
def test_a_malformed_proposal_is_refused(proposal):
    with pytest.raises(InvalidInput):
        vet(random_view(np.random.default_rng(1)), proposal)
