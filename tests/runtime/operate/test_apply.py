import asyncio
from contextlib import suppress

import pytest
from geolayer import Edge, InvalidInput, Vertex
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.formats.topology_file import read_document
from geolayer.model.progress import unwatched
from geolayer.runtime.operate.apply import apply, estimate
from geolayer.runtime.operate.traffic import write_scenario
from virtual import on_virtual_store

IDS = [f"v{i}" for i in range(20)]
BLOB = {"blob": bytes(10_000)}


def quietly(step, done):
    pass


async def fill(bench):
    edges = [Edge(f"e{v}", v, "v0") for v in IDS]
    await bench.client("london").put_many([Vertex(v, props=BLOB) for v in IDS], edges)
    await bench.until_listed()


@on_virtual_store()
async def test_a_homes_file_is_applied_at_its_rate_beside_reads_and_resumes(bench, tmp_path):
    await fill(bench)
    (homes := tmp_path / "homes.csv").write_text("id,dc\n" + "".join(f"{v},beijing\n" for v in IDS))
    loop, db = asyncio.get_running_loop(), bench.client("singapore")
    with suppress(TimeoutError):
        await asyncio.wait_for(apply(bench.operator, homes, 10_000, quietly), 8)
    await bench.operator.settle()
    left = await estimate(bench.operator, homes)
    assert 10 <= left.homes_to_move < 20

    started, applying = loop.time(), loop.create_task(apply(bench.operator, homes, 10_000, quietly))
    while not applying.done():
        assert len((await db.read(IDS)).vertices) == 20
    assert loop.time() - started >= left.bytes / 10_000
    assert applying.result()[1].homes_to_move == 0
    found = await db.read(IDS, [f"e{v}" for v in IDS], consistency="strong")
    assert {item.home for item in (*found.vertices.values(), *found.edges.values())} == {"beijing"}
    assert await bench.problems() == []


@on_virtual_store(policy="home", epoch_s=1)
async def test_a_plan_costs_what_its_dry_run_says_pays_back_and_stays(bench, tmp_path):
    await fill(bench)
    for _ in range(30):
        await bench.client("beijing").read(IDS[:5])
    (plan := tmp_path / "plan.csv").write_text("kind,id,dc\n" + "".join(f"vertex,{v},beijing\n" for v in IDS[:5]))
    predicted = await estimate(bench.operator, plan)
    assert (await bench.operator.meter()).total("usd", "movement") == 0
    assert predicted.copies_to_make == 5 and 0 < predicted.payback_days < 1
    await apply(bench.operator, plan, 2**20, quietly)
    await asyncio.sleep(10)
    assert (await bench.operator.meter()).total("usd", "movement") == pytest.approx(predicted.usd)
    assert (await bench.client("beijing").read(IDS[:5])).served_by == ("beijing",)


@on_virtual_store(topology={"residency": [{"home": "london", "dcs": ["london", "us-east"]}]})
async def test_a_file_that_cannot_be_applied_is_refused_whole(bench, tmp_path):
    await fill(bench)
    for last_row, cause in (
        ("vertex,v1,beijing", "line 3: beijing is barred"),
        ("edge,v1,us-east", "line 3: the store has no edge"),
    ):
        (plan := tmp_path / "plan.csv").write_text(f"kind,id,dc\nvertex,v0,us-east\n{last_row}\n")
        with pytest.raises(InvalidInput, match=cause):
            await apply(bench.operator, plan, 2**20, quietly)
    assert (await bench.operator.meter()).total("copies_created") == 0


@on_virtual_store()
async def test_the_access_log_exports_as_a_scenario(bench, tmp_path):
    odd = ' #odd, "id" '
    db = bench.client("beijing")
    await db.put_many([Vertex("a", props=BLOB, home="london"), Vertex(odd)], [Edge("e", "a", odd)])
    await bench.until_listed()
    await db.read([odd, "a", "absent"], ["e"], slo_ms=50)
    await db.update_vertex("a")
    await db.vertex("a")
    await write_scenario(read_document("alibaba-5"), tmp_path, 0.3, unwatched, bench.operator)
    scenario = read_scenario(tmp_path)
    history, items = scenario.history(), scenario.ids.vertex_items
    assert history.items.tolist() == [items[odd], items["a"], 2, items["a"]]
    assert (history.is_write.tolist(), history.slo_ms[0], history.origin[0]) == ([False, True], 50, 4)
    assert scenario.graph.size_bytes[items["a"]] > 10_000
    assert len(scenario.trace(tmp_path / "test.jsonl")) == 1
