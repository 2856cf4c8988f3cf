import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from geolayer.model.cost import Prices
from geolayer.model.topology import members
from geolayer.policies.routing import cheapest_cover, greedy_cover, greedy_step, random_router
from small_views import ALIBABA, BEIJING, LONDON, SINGAPORE, US_EAST, US_WEST, random_topology


def at(*dcs):
    return sum(1 << dc for dc in dcs)


def price(topology, origin, sizes, route):
    prices, served = Prices.of(topology), Counter()
    for dc, size in zip(route, sizes, strict=True):
        served[dc] += size
    remote_ms = [topology.latency_ms(origin, dc, size) for dc, size in served.items() if dc != origin]
    usd = sum(prices.read(origin, dc, route.count(dc), size) for dc, size in served.items())
    return usd + prices.association(len(served), remote_ms), max(remote_ms, default=0)


@pytest.mark.parametrize("one_price", [True, False])
def test_the_cheapest_cover_matches_a_search_of_every_route(one_price):
    rng, excess = np.random.default_rng(1), []
    for _ in range(300):
        topology = ALIBABA if one_price else random_topology(rng, 5)
        holders, sizes = rng.integers(1, 32, 4).tolist(), rng.integers(100, 9000, 4).tolist()
        origin, slo_ms = int(rng.integers(5)), rng.choice([100, 200, 300, math.inf])
        every = [price(topology, origin, sizes, route) for route in product(*map(members, holders))]
        usd, latency_ms = price(topology, origin, sizes, cheapest_cover(topology, origin, holders, sizes, slo_ms))
        if in_time := [usd for usd, ms in every if ms <= slo_ms]:
            assert latency_ms <= slo_ms
            excess.append(usd / min(in_time) - 1)
        else:
            assert latency_ms == pytest.approx(min(ms for _, ms in every), rel=0.01)
    assert max(excess) < 0.02
    assert np.mean(excess) < 1e-3


def test_a_small_local_item_is_fetched_with_the_rest_to_spare_a_dc():
    holders = [at(LONDON, US_EAST), at(US_EAST)]
    assert cheapest_cover(ALIBABA, LONDON, holders, [100, 100], 100) == [US_EAST, US_EAST]
    assert cheapest_cover(ALIBABA, LONDON, holders, [100_000, 100], 100) == [LONDON, US_EAST]


def test_a_read_too_large_for_one_link_is_spread_over_two():
    route = cheapest_cover(ALIBABA, US_EAST, [at(US_WEST, LONDON)] * 50, [10_000] * 50, 100)
    assert price(ALIBABA, US_EAST, [10_000] * 50, route)[1] <= 100


def test_stepwise_routing_takes_what_the_nearer_cluster_has_before_it_escalates():
    holders = [at(US_WEST, BEIJING), at(BEIJING), at(US_EAST, BEIJING)]
    assert greedy_cover(ALIBABA, US_EAST, holders, [1] * 3, math.inf) == [US_WEST, BEIJING, US_EAST]


def test_a_greedy_step_prefers_coverage_and_then_nearness():
    assert greedy_step(ALIBABA, US_EAST, [at(US_WEST, SINGAPORE), at(SINGAPORE)]) == [SINGAPORE] * 2
    assert greedy_step(ALIBABA, US_EAST, [at(US_WEST, SINGAPORE)] * 2) == [US_WEST] * 2


@pytest.mark.parametrize("router", [cheapest_cover, greedy_cover, random_router(0)])
@pytest.mark.parametrize(("dc_count", "item_count"), [(1, 3), (8, 0), (32, 3000), (63, 30)])
def test_every_item_is_served_by_a_holder(router, dc_count, item_count):
    rng = np.random.default_rng(2)
    holders = [at(*set(rng.integers(dc_count, size=3).tolist())) for _ in range(item_count)]
    route = router(random_topology(rng, dc_count), 0, holders, [500] * item_count, 200)
    assert all(mask >> dc & 1 for mask, dc in zip(holders, route, strict=True))
