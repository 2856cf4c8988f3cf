import numpy as np
from geolayer.policies.replicas.patterns import Demand, set_keys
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
def test_a_pattern_counts_each_item_once_however_often_it_is_read(sets):
    demand = demand_of(sets * 2)
    totals = demand.total(2.0 ** np.arange(8)[:, None], demand.origin)
    assert totals.tolist() == [sum(2**item for item in items) for items in sets * 2 for _ in items]
