import networkx as nx
import numpy as np
import pytest
from geolayer.actors.cluster.directory import NO_ROW, Columns
from geolayer.actors.cluster.working_set import warm_rows
from geolayer.model.trace import Trace

VERTICES = 2000


def columns_of(graph, copied=()):
    src, dst = (np.concatenate([np.full(VERTICES, NO_ROW), end]) for end in np.array(graph.edges).T)
    holders = np.ones(len(src), np.int64)
    holders[list(copied)] = 0b11
    return Columns(holders, 0 * holders, holders, holders, src, dst, (src == NO_ROW).astype(np.int64))


def lookups(vertices):
    count = len(vertices)
    return Trace(
        np.arange(count),
        np.zeros(count, int),
        np.zeros(count, bool),
        np.ones(count),
        np.arange(count + 1),
        np.array(vertices, int),
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_warm_part_has_every_edge_at_what_was_read_and_every_copy_with_its_ends(seed):
    graph, rng = nx.gnm_random_graph(VERTICES, 5000, seed), np.random.default_rng(seed)
    read, copied = rng.choice(VERTICES, 10).tolist(), int(rng.integers(5000))
    edges = list(graph.edges)
    wanted = {number for number, edge in enumerate(edges) if set(edge) & set(read)} | {copied}
    expected = (
        {VERTICES + number for number in wanted} | {end for number in wanted for end in edges[number]} | set(read)
    )
    assert set(warm_rows(columns_of(graph, [VERTICES + copied]), lookups(read * 50), 1, 0.99)) == expected


def test_it_reaches_as_far_as_the_latest_reads_have_strayed():
    ring = columns_of(nx.cycle_graph(VERTICES))
    rows = warm_rows(ring, lookups([500] * 80 + [503] * 20), 1, 0.99)
    assert rows[rows < VERTICES].tolist() == list(range(497, 505))
    assert warm_rows(ring, lookups([500] * 80 + [900] * 20), 1, 0.99) is None


def test_reads_that_could_land_anywhere_leave_nothing_out_however_few_they_are():
    anywhere = np.random.default_rng(1).choice(VERTICES, 50)
    assert warm_rows(columns_of(nx.cycle_graph(VERTICES)), lookups(anywhere), 1, 0.99) is None


def test_a_backup_is_no_sign_of_warmth():
    assert len(warm_rows(columns_of(nx.cycle_graph(VERTICES), range(2 * VERTICES)), lookups([]), 2, 0.99)) == 0
