import pytest
from geolayer.policies.replicas.geolayer.sinking import Deadlines
from small_views import LONDON, SINGAPORE, US_EAST, US_WEST, graph_of, read, view_of


@pytest.mark.parametrize(
    ("origin", "slo_ms", "size_bytes", "layer"),
    [
        pytest.param(US_EAST, 90, 100, 1, id="all of the cluster is near its middle"),
        pytest.param(US_WEST, 100, 100, 0, id="london is in the 100 ms cluster and 136 ms away"),
        pytest.param(US_EAST, 75, 100, 0, id="the layer whose interval holds the SLO has slower links"),
        pytest.param(US_EAST, 90, 500_000, 0, id="sending takes time too"),
        pytest.param(LONDON, 250, 100, 1, id="one DC under the root is too far"),
        pytest.param(SINGAPORE, 250, 100, 2, id="every DC is near enough"),
        pytest.param(LONDON, float("inf"), 100, 2, id="no SLO"),
    ],
)
def test_a_pattern_sinks_until_real_latencies_meet_its_slo(origin, slo_ms, size_bytes, layer):
    view = view_of(graph_of([0], size_bytes=size_bytes), [read(origin, 0, slo_ms=slo_ms)])
    assert Deadlines(view, view.trace).resting_layers().tolist() == [layer]
