import asyncio
from dataclasses import replace
from random import Random

import pytest
from geolayer import InvalidInput, Unavailable, Vertex
from geolayer.model.formats.topology_file import format_document, parse_topology, read_document
from geolayer.model.topology import members
from geolayer.runtime.operate.amendments import add_dcs, retire_dc
from geolayer.runtime.operate.failover import Recovered, give_up
from geolayer.runtime.operate.options import grown
from geolayer.runtime.settings import Settings
from mirror import Mirror
from virtual import TWO_COPIES, now, on_virtual_store

FIVE = read_document("alibaba-5")
SIX = {
    "dc": [*FIVE["dc"], {"name": "paris"}],
    "link": [*FIVE["link"], *({"between": [dc["name"], "paris"], "rtt_ms": 60, "mbps": 90} for dc in FIVE["dc"])],
}


def adding_and_retiring(min_copies):
    @on_virtual_store("full", {"min_copies": min_copies})
    async def test(bench):
        clients = [bench.client(dc, 5) for dc in ("london", "beijing")]
        mirror = Mirror(clients, Random(min_copies))
        await mirror.fill()

        async def reshape():
            await add_dcs(operator := bench.operator, parse_topology(bench.document | SIX))
            bench.store.config = operator.config
            bench.store.start("paris")
            await bench.until_steady()
            await retire_dc(bench.operator, bench.index("london"))

        reshaping = asyncio.create_task(reshape())
        while not reshaping.done():
            await mirror.write(clients[0])
        reshaping.result()
        bench.store.crash("london")
        status = await bench.status()
        assert (status["roster"]["paris"], status["roster"]["london"], status["warnings"]) == ("member", "retired", [])
        found = await mirror.compare(clients[0], "strong")
        assert clients[0].dc == "paris"
        assert "london" not in {vertex.home for vertex in found.vertices.values()}
        assert (await clients[1].add_vertex(home="paris")).home == "paris"
        await asyncio.sleep(30)
        assert bench.store.actors["paris"].stats()["copies"] > 0
        assert await bench.problems() == []

    return test


test_a_dc_is_added_and_another_retired_under_load_with_no_failed_call = adding_and_retiring(2)
test_so_they_are_with_one_copy = adding_and_retiring(1)


@on_virtual_store(topology=TWO_COPIES | {"residency": [{"label": "Secret", "dcs": ["london", "beijing"]}]})
async def test_a_dc_that_is_needed_or_silent_is_not_retired(bench):
    with pytest.raises(InvalidInput, match="residency rule 1"):
        await retire_dc(bench.operator, bench.index("london"))
    bench.store.crash("us-west")
    with pytest.raises(Unavailable, match="geolayer failover"):
        await retire_dc(bench.operator, bench.index("us-west"))


@on_virtual_store(topology=TWO_COPIES, fail_over_after_s=0)
async def test_a_failover_works_while_another_dc_is_away_and_pauses_no_other(bench):
    db = bench.client("us-west", 1)
    await db.put_many([Vertex("l", home="london"), Vertex("w")])
    bench.store.crash("beijing")
    failover = asyncio.create_task(bench.fail_over("london"))
    while not failover.done():
        await db.update_vertex("w", {"t": now()})
        await asyncio.sleep(0.2)
    assert failover.result() == Recovered(1, 0, 0, lossless=True)
    assert (await db.vertex("l")).home == "us-east"


@on_virtual_store(topology=TWO_COPIES)
async def test_giving_up_a_dc_and_then_its_backup_is_not_called_lossless(bench):
    db = bench.client("london", 2)
    await db.put_many([Vertex("s", home="singapore"), Vertex("l")])
    bench.store.crash("beijing")
    with pytest.raises(Unavailable, match="Bring beijing back"):
        await bench.fail_over("singapore")
    assert await db.update_vertex("l", {"n": 1}) == 2
    for dc in ("beijing", "singapore"):
        assert not (await bench.fail_over(dc)).lossless
    assert await db.vertex("s") is None
    assert await bench.problems() == []


@on_virtual_store()
async def test_a_salvage_does_not_begin_while_another_dc_is_away_and_can_take_a_majority_with_it(bench):
    db, lost = bench.client("us-east", 2), ("london", "beijing", "singapore")
    await db.put_vertex("e")
    for dc in lost:
        bench.store.crash(dc)
    with pytest.raises(Unavailable, match="needs singapore, beijing"):
        await bench.fail_over("london")
    assert await db.update_vertex("e", {"n": 1}) == 2
    await give_up(bench.operator, sum(1 << bench.index(dc) for dc in lost))
    await db.put_many([Vertex(f"v{i}") for i in range(20)])
    assert await bench.problems() == []


def test_a_grown_topology_keeps_the_dcs_in_their_places_and_the_rules_as_they_are(tmp_path):
    settings, path = Settings("id", FIVE, 0, lost=["london"], has_data=True), tmp_path / "six.toml"
    settings = settings.with_roster(settings.roster)
    without_london = {
        "dc": [dc for dc in reversed(SIX["dc"]) if dc["name"] != "london"],
        "link": [link for link in SIX["link"] if "london" not in link["between"]],
    }
    path.write_text(format_document(FIVE | without_london))
    assert grown(tmp_path, settings, str(path)).topology.names == (*settings.topology.names, "paris")
    for document, complaint in ((FIVE, "no DC that"), (FIVE | SIX | TWO_COPIES, "min_copies")):
        path.write_text(format_document(document))
        with pytest.raises(InvalidInput, match=complaint):
            grown(tmp_path, settings, str(path))
    path.write_text(format_document(FIVE | without_london))
    with pytest.raises(InvalidInput, match="leaves out london"):
        grown(tmp_path, replace(settings, lost=[]), str(path))


def only(*dcs):
    links = [link for link in FIVE["link"] if set(link["between"]) <= set(dcs)]
    return TWO_COPIES | {"dc": [dc for dc in FIVE["dc"] if dc["name"] in dcs], "link": links}


@on_virtual_store(topology=TWO_COPIES)
async def test_a_backup_that_retires_first_takes_over_from_a_home_that_is_lost(bench):
    await bench.client("london").put_vertex("a")
    bench.lose_disk("london")
    await retire_dc(bench.operator, bench.index("us-east"))
    assert await bench.client("beijing").vertex("a", consistency="strong")


@pytest.mark.parametrize(("crashed", "lost"), [("london", "us-east"), ("us-east", "london")])
@on_virtual_store(topology=TWO_COPIES)
async def test_a_dc_whose_disk_is_the_last_trace_of_an_item_keeps_it_for_the_salvage(bench, crashed, lost):
    await bench.client("london").put_vertex("a", props={"n": 1})
    bench.store.crash(crashed)
    await bench.when(lambda: bench.seat("london").backup != bench.index("us-east"))
    bench.lose_disk(lost)
    await asyncio.sleep(15)
    bench.store.start(crashed)
    await asyncio.sleep(25)
    assert not (await bench.fail_over(lost)).lossless
    await bench.until_steady()
    assert (await bench.client("beijing").vertex("a", consistency="strong")).props == {"n": 1}
    assert await bench.problems() == []


@on_virtual_store(topology=only("us-east", "us-west"))
async def test_a_dc_that_voted_for_a_third_and_heard_no_more_answers_no_strong_read(bench):
    await bench.client("us-west").put_vertex("a")
    grown = parse_topology(bench.document | only("us-east", "us-west", "london"))
    await add_dcs(operator := bench.operator, grown)
    bench.store.config = operator.config
    bench.store.start("london")
    await bench.when(lambda: bench.store.latest.automatic)
    assert not bench.store.actors["us-west"].config.automatic
    assert not bench.store.actors["us-west"].is_home


@on_virtual_store(topology=TWO_COPIES | {"residency": [{"label": "Secret", "dcs": ["london", "singapore"]}]})
async def test_a_failover_that_leaves_a_body_nowhere_says_so(bench):
    await bench.client("london").put_vertex("s", "Secret")
    bench.lose_disk("london"), bench.lose_disk("singapore")
    assert not (await give_up(bench.operator, 1 << bench.index("london") | 1 << bench.index("singapore"))).lossless
    assert ["has no body" in problem for problem in await bench.problems()] == [True]


@on_virtual_store(topology=only("us-east", "us-west"))
async def test_the_last_dc_of_two_gets_its_writes_back_once_another_is_added(bench):
    await bench.client("us-west").put_vertex("a")
    assert (await bench.fail_over("us-west")).lossless
    await add_dcs(operator := bench.operator, parse_topology(bench.document | only("us-east", "us-west", "london")))
    bench.store.config = operator.config
    bench.store.start("london")
    assert await bench.client("us-east").update_vertex("a", {"n": 1}) == 2


HOME_RULES = [
    {"home": "london", "dcs": ["london", "us-east", "us-west"]},
    {"home": "us-east", "dcs": ["us-east", "beijing"]},
]


@on_virtual_store(topology=TWO_COPIES | {"residency": HOME_RULES})
async def test_a_retiring_dc_leaves_each_item_where_it_can_still_be_written(bench):
    db = bench.client("london")
    await db.put_vertex("a")
    await retire_dc(bench.operator, bench.index("london"))
    assert (await db.update_vertex("a", {"n": 1}), (await db.vertex("a")).home) == (2, "us-west")


@on_virtual_store(topology=TWO_COPIES)
async def test_giving_up_a_majority_that_may_have_gone_on_alone_is_not_called_lossless(bench):
    await bench.client("london").put_vertex("a")
    many = [bench.index(dc) for dc in ("london", "us-west", "beijing")]
    for dc in many:
        bench.store.crash(bench.store.config.topology.names[dc])
    assert not (await give_up(bench.operator, sum(1 << dc for dc in many))).lossless
    assert await bench.client("us-east").update_vertex("a", {"n": 1}) == 2


def secret_in(*dcs):
    return {"residency": [{"label": "Secret", "dcs": list(dcs)}]}


@on_virtual_store(topology=only("us-east", "london", "singapore") | secret_in("london", "singapore"))
async def test_a_restricted_item_outlives_its_home_at_a_dc_that_was_added_for_it(bench):
    await bench.client("london").put_vertex("s", "Secret")
    four = only("us-east", "london", "singapore", "beijing") | secret_in("london", "singapore", "beijing")
    await add_dcs(operator := bench.operator, parse_topology(bench.document | four))
    bench.store.config = operator.config
    bench.store.start("beijing")
    await bench.until_steady()
    await retire_dc(bench.operator, bench.index("singapore"))
    assert (await bench.fail_over("london")).lossless
    assert (await bench.client("us-east").vertex("s")).home == "beijing"


@on_virtual_store(topology=TWO_COPIES | secret_in("london", "singapore", "beijing", "us-west"))
async def test_a_dc_that_keeps_the_bodies_of_a_lost_home_retires_only_once_they_are_elsewhere(bench):
    await bench.client("london").put_vertex("s", "Secret")
    (keeper,) = members(bench.store.config.backup(bench.index("london"), 0b11110))
    bench.lose_disk("london")
    await retire_dc(bench.operator, keeper)
    assert (await bench.client("us-east").vertex("s")).label == "Secret"
