import numpy as np
import pytest
from geolayer.policies.replicas.geolayer.patterns import Demand, set_keys
from hypothesis import given
from hypothesis import strategies as st

patterns = st.lists(st.frozensets(st.integers(0, 7), min_size=1), min_size=1, max_size=8)


def demand_of(sets):
    group, item = np.array([(number, item) for number, items in enumerate(sets) for item in items]).T
    return Demand(set_keys(group, item), item, np.zeros(len(item), np.int64))


@given(patterns)
def test_items_share_a_region_exactly_when_they_are_in_the_same_patterns(sets):
    regions = demand_of(sets).regions()
    region = dict(zip(regions.item.tolist(), regions.pattern.tolist(), strict=True))
    for a in region:
        for b in region:
            assert (region[a] == region[b]) == all((a in items) == (b in items) for items in sets)


@given(patterns)
def test_distinct_patterns_share_a_copys_saving_and_each_bears_its_whole_loss(sets):
    copy_usd = np.array([1.0, -2, 4, -8, 16, -32, 64, 0])
    sharers = [sum(item in items for items in set(sets)) for item in range(8)]
    gains = [sum(copy_usd[x] / (sharers[x] if copy_usd[x] > 0 else 1) for x in items) for items in sets]
    demand = demand_of(sets * 2)
    expected = np.repeat(gains * 2, [len(items) for items in sets * 2])
    assert demand.gain_usd(copy_usd[:, None], demand.origin) == pytest.approx(expected)
