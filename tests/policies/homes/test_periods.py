from dataclasses import replace

import numpy as np
import pytest
from geolayer.policies.homes.cosplay import cosplay
from geolayer.policies.homes.objective import Bill, users_within
from geolayer.policies.homes.periods import bill_periods
from geolayer.policies.homes.problem import Layout, Settings
from geolayer.policies.homes.simple import greedy
from social import make_users, random_users


def test_a_period_bills_storage_traffic_maintenance_and_redistribution():
    first = make_users([], [0, 1], 2, size=[1, 1])
    second = make_users([(0, 2)], [0, 1, 1], 2, size=[10, 20, 40], written=[1, 2, 4])
    (period,) = bill_periods([first, second], lambda users, _: Layout.of_homes(users, np.array([0, 0])), Settings())
    assert period.layout.home.tolist() == [0, 0, 1]
    assert period.bill == Bill(storage_usd=2 * 10 + 20 + 2 * 40, traffic_usd=2 * (1 + 4), redistribution_usd=2 * 20)
    assert period.maintenance_usd == 2 * (10 + 40)
    assert period.total_usd == 270


@pytest.mark.parametrize(("foresight", "expected"), [(False, [(200, 100), (319, 19)]), (True, [(300, 10), (400, 7)])])
def test_a_policy_sees_the_coming_period_only_with_foresight(foresight, expected):
    months = [make_users([], [0], 1, [size], [written]) for size, written in [(100, 100), (300, 10), (400, 7)]]
    seen = []

    def spy(users, settings):
        seen.append((users.size_bytes[0], users.written_bytes[0]))
        return greedy(users, settings)

    list(bill_periods(months, spy, Settings(), foresight=foresight))
    assert np.array(seen) == pytest.approx(np.array(expected))


def test_cosplay_beats_greedy_on_a_growing_graph_and_keeps_its_qos():
    final = random_users(1, count=400)
    columns = "home", "distance", "size_bytes", "written_bytes"
    months = [
        replace(final, friends=final.friends[:n, :n], **{name: getattr(final, name)[:n] for name in columns})
        for n in range(300, 401, 20)
    ]
    ours, theirs = (list(bill_periods(months, policy, Settings(qos=(0.7,)))) for policy in (cosplay, greedy))
    assert sum(period.total_usd for period in ours) < sum(period.total_usd for period in theirs)
    for users, period in zip(months[1:], ours, strict=True):
        assert users_within(users, period.layout.home)[0] >= 0.7 * len(users)
