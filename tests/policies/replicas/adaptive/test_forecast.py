import numpy as np
import pytest
from geolayer.policies.replicas.adaptive.forecast import forecast
from geolayer.policies.replicas.adaptive.read_shape import learn_shape
from small_views import read, trace_of
from walks import random_graph, walks

GRAPH = random_graph(1)


def latest_forecast(requests):
    trace = trace_of(requests)
    return forecast(GRAPH, 5, trace, *trace.split(len(trace) * 4 // 5))[1]


@pytest.mark.parametrize("hops", [0, 1, 2, 4])
def test_the_number_of_hops_is_learned(hops):
    assert len(learn_shape(GRAPH, trace_of(walks(GRAPH, 1, 500, hops=hops, writes=0))).hops) == hops


@pytest.mark.parametrize("with_edges", [True, False])
def test_heat_follows_reads_of_outgoing_neighbourhoods_to_a_vertex_that_none_started_at(with_edges):
    def neighbourhood(vertex):
        edges = np.flatnonzero(GRAPH.src == vertex)
        return [*dict.fromkeys([vertex, *GRAPH.dst[edges]]), *(GRAPH.vertex_count + edges if with_edges else ())]

    shape = learn_shape(GRAPH, trace_of([read(0, *neighbourhood(vertex)) for vertex in range(1, 300)]))
    heat = shape.diffuse(np.eye(GRAPH.vertex_count, 1, dtype=np.float32))[:, 0]
    assert set(np.flatnonzero(heat > 0.5)) == set(neighbourhood(0))


def test_the_forecast_is_nearer_the_truth_than_the_counts_are():
    requests = walks(GRAPH, 1, 2000, writes=0)
    truth = trace_of(walks(GRAPH, 2, 20_000, writes=0)).counts(GRAPH.item_count, 5, writes=False) / 10
    counts = trace_of(requests).counts(GRAPH.item_count, 5, writes=False)
    assert np.abs(latest_forecast(requests).reads - truth).sum() < 0.7 * np.abs(counts - truth).sum()


def test_an_item_that_is_often_read_and_never_written_is_taken_to_be_read_only():
    writes = latest_forecast(walks(GRAPH, 1, 6000, writes=0.3)).writes.sum(axis=1)[: GRAPH.vertex_count]
    assert writes[1::2].sum() < 0.05 * writes[::2].sum()


def test_the_forecast_follows_a_hot_spot_that_has_moved():
    old, new = np.arange(10), np.arange(10, 20)
    reads = latest_forecast(walks(GRAPH, 1, 2000, starts=old) + walks(GRAPH, 2, 1500, starts=new)).reads
    assert reads[new].sum() > 3 * reads[old].sum()
