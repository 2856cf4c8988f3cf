import asyncio
from random import Random

import pytest
from geolayer.load import churn
from geolayer.load.driver import drive
from geolayer.load.faults import Faults, Means, power_by
from geolayer.load.soak import Plan, run_soak
from geolayer.load.timeline import MAX_SAMPLES, Sample, Timeline
from geolayer.model.errors import Error, InvalidInput
from geolayer.model.progress import unwatched
from virtual import TWO_COPIES, on_virtual_store


@pytest.fixture(autouse=True)
def few_posts(monkeypatch):
    monkeypatch.setattr(churn, "POSTS", 100)


@on_virtual_store("home", TWO_COPIES, fail_over_after_s=4)
async def test_a_soak_that_cuts_a_dcs_power_waits_for_its_return_and_leaves_nothing(bench):
    switched = []

    async def power(state, dc):
        switched.append((state, dc))
        (bench.store.crash if state == "off" else bench.store.start)(dc)

    result, _ = await run_soak(bench.operator, Plan(12, 10, 1, Means(power=power), churn=True), unwatched, print)
    assert switched == [("off", switched[0][1]), ("on", switched[0][1])]
    assert (result["violations"], result["takeovers"]) == (0, 1) and result["slowest_rejoin_s"] > 0
    status = await bench.status()
    assert set(status["roster"].values()) == {"member"} and status["vertices"] == status["edges"] == 0


@on_virtual_store(topology=TWO_COPIES, fail_over_after_s=4)
async def test_a_dc_that_stays_off_is_reported(bench):
    async def power(state, dc):
        if state == "off":
            bench.store.crash(dc)

    faults = Faults(bench.operator, Means(power=power), Random(1), recovery_limit_s=10)
    await faults.inflict(9, rest_s=100, longest_cut_s=1)
    assert len(faults.never_recovered) == 1 and faults.never_recovered[0] not in bench.store.actors


@on_virtual_store()
async def test_churn_keeps_the_number_alive_and_notices_what_is_lost_or_comes_back(bench):
    workload, db = churn.Churn(bench.operator, "soak/", Random(1)), bench.client("london")
    await workload.populate()
    await drive(workload.job, lambda *_: None, seconds=5, rate=20)
    await workload.read_all()
    posts = [vertex.id async for vertex in db.scan_vertices() if vertex.label == "Post"]
    assert len(posts) == 100 and "soak/p0" not in posts and sum(id.startswith("soak/") for id in posts) == 50
    assert not workload.history.counts

    await asyncio.gather(db.delete_vertex(posts[0]), db.put_vertex("soak/p0", props={"number": 0}))
    await workload.read_all()
    assert {text.rpartition("edge ")[2] for text in workload.history.violations} == {
        "is gone, undeleted",
        "outlived its deletion",
    }


def test_growth_is_that_of_the_whole_second_half_and_the_samples_are_bounded():
    timeline = Timeline(1)
    for t in range(2 * MAX_SAMPLES + 1):
        memory = {"leaky": 9000 + t, "warmed": min(t, 900)} | ({"late": t} if t > 1900 else {})
        timeline.add(Sample(t, {}, {}, memory, {"london": {"items": 1000, "receipts": t}}))
    summary = timeline.summary()
    assert len(timeline.samples) < MAX_SAMPLES
    assert summary["memory_growth"] == pytest.approx({"leaky": 0.1, "warmed": 0}, abs=0.002)
    assert summary["row_growth"] == pytest.approx({"london": 0.5}, abs=0.01)


async def test_the_power_command_gets_the_state_and_the_dc_and_its_failure_is_an_error(tmp_path):
    await power_by(f"""sh -c 'echo "$@" > {tmp_path}/told' -""")("off", "london")
    assert (tmp_path / "told").read_text() == "off london\n"
    with pytest.raises(Error, match="`false on london` exited with 1"):
        await power_by("false")("on", "london")
    for wrong in ("", "'open", "no-such-program x"):
        with pytest.raises(InvalidInput, match="--power"):
            power_by(wrong)
