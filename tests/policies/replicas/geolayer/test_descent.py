import numpy as np
import pytest
from geolayer.model.layers import layer_tree
from geolayer.policies.replicas.gain import Ledger
from geolayer.policies.replicas.geolayer.descent import Descent
from geolayer.policies.replicas.geolayer.patterns import Demand, set_keys
from geolayer.policies.replicas.geolayer.sinking import Deadlines
from small_views import random_view


@pytest.mark.parametrize("seed", range(30))
def test_the_cluster_where_a_pattern_rests_ends_up_holding_all_of_it(seed):
    view = random_view(seed)
    reads, root = view.trace.select(~view.trace.is_write), layer_tree(view.topology)
    demand = Demand(set_keys(reads.request_of, reads.items), reads.items, reads.origin[reads.request_of])
    layers = Deadlines(view, reads).resting_layers()[reads.request_of]
    descent = Descent(view.graph, Ledger.of(view), view.placement, demand, layers)
    for cluster in root.walk():
        if cluster.children:
            descent.visit(cluster)

    placement = view.placement | (descent.why > 0)
    for item, origin, layer in zip(demand.item, demand.origin, layers, strict=True):
        (cluster,) = (each for each in root.path(origin) if each.layer == layer)
        assert placement[item, cluster.dcs].any()
    assert not descent.why[reads.counts(*placement.shape, writes=False) == 0].any()
    assert not np.any(descent.why[view.placement])
