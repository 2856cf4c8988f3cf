import asyncio
import math
from collections import Counter
from random import Random

import pytest
from geolayer import Vertex
from geolayer.actors.cluster.snapshot import take_root_snapshot
from geolayer.actors.cluster.summing import Sums
from geolayer.actors.messages.tree import Access
from geolayer.actors.records import vertex_key
from geolayer.runtime.operate.explain import explain_item
from virtual import on_virtual_store


def test_sums_keep_the_counts_of_requests_and_misses_exact_and_those_of_items_close():
    random, sums = Random(1), Sums()
    starts = random.choices(range(50), [1 / rank for rank in range(1, 51)], k=20_000)
    requests = [
        Access(t, 0, False, math.inf, (b"v%d" % start, b"e%d" % random.randrange(3)), 1, random.random() < 0.1)
        for t, start in enumerate(starts)
    ]
    reported = [*sums.add(requests), *sums.drain()]
    assert len(reported) < len(requests) / 15
    assert sum(each.requests for each in reported) == len(requests)
    assert sum(each.missed for each in reported) == sum(each.missed for each in requests)
    counts = Counter(key for each in reported for key in each.keys * each.requests)
    assert counts[b"v7"] == starts.count(7)
    assert counts[b"e0"] == pytest.approx(len(requests) / 3, rel=0.25)


@on_virtual_store(policy="full", epoch_s=2)
async def test_ten_times_the_requests_on_the_same_items_take_less_than_twice_the_control_traffic(bench):
    ids, random, db = [f"{v:0100}" for v in range(40)], Random(1), bench.client("beijing")
    await db.put_many([Vertex(v) for v in ids])

    async def control_usd(rate, seconds=20):
        before = (await bench.operator.meter()).total("usd", "control")
        for _ in range(seconds * rate):
            await db.read(random.sample(ids, 3))
            await asyncio.sleep(1 / rate)
        return (await bench.operator.meter()).total("usd", "control") - before

    await control_usd(20)
    assert await control_usd(20) > await control_usd(200) / 2


@on_virtual_store(policy="home", epoch_s=1, window_items=200, speedup=60)
async def test_a_new_root_gets_back_the_latest_requests_once_and_older_reads_as_counts_that_fade(bench):
    ids, db, loop = [f"v{v}" for v in range(400)], bench.client("beijing"), asyncio.get_running_loop()
    await db.put_many([Vertex(v) for v in ids])
    await asyncio.sleep(1)
    read_at = loop.time()
    for v in ["v0"] * 7 + ids:
        await db.read([v])
        await asyncio.sleep(0 if v == "v0" else 0.05)
    for restart in (False, True):
        await asyncio.sleep(5)
        if restart:
            bench.store.restart(bench.store.config)
        snapshot = await take_root_snapshot(bench.operator)
        assert [snapshot.keys[item] for item in snapshot.view.trace.items[-20:]] == list(map(vertex_key, ids[-20:]))
        old = (await explain_item(bench.operator, vertex_key("v0")))["dcs"]["beijing"]
        age_s = 60 * (loop.time() - read_at)
        assert old["reads"] == 0
        assert old["heat"] == pytest.approx([8 * 0.5 ** (age_s / life) for life in (600, 86400, 1209600)], rel=0.3)
