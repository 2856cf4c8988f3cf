import asyncio
import json
import shutil
from contextlib import suppress
from dataclasses import replace
from random import Random

import geolayer
import pytest
from geolayer import Edge, InvalidInput, NotFound, Vertex
from geolayer.actors.config import Config, Controls
from geolayer.actors.net.operator import Operator
from geolayer.model.formats.topology_file import parse_topology, read_document
from geolayer.runtime.backup import filling
from geolayer.runtime.backup.archive import read_part, verified
from geolayer.runtime.backup.restoring import restore_into
from geolayer.runtime.backup.taking import take_backup
from geolayer.runtime.client.session import Session
from geolayer.runtime.operate.virtual_store import VirtualStore
from geolayer.runtime.settings import Settings
from geolayer.runtime.transfer import writing
from virtual import Bench, on_virtual_store

FIVE = read_document("alibaba-5")
DCS = parse_topology(FIVE).names
IN_AMERICA = {"residency": [{"label": "Secret", "dcs": ["us-east", "us-west"]}]}


@pytest.fixture(params=[0, writing.BULK_ITEMS], ids=["in bulk", "by single writes"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(writing, "BULK_ITEMS", request.param)


async def back_up(bench, folder, topology=None, operator=None, kept_in=None):
    return await take_backup(operator or bench.operator, Settings("id", FIVE | (topology or {}), 0), folder, kept_in)


async def restored(backup, document, **options):
    """The vertices and edges of a new store, which must pass `check`."""
    folder = backup.with_name("restored")
    shutil.rmtree(folder, ignore_errors=True)
    with VirtualStore(Config(parse_topology(document), Controls("home", paused=True)), folder) as store:
        bench = Bench(store, folder, document)
        await restore_into(backup, bench.operator, **options)
        assert await bench.problems() == []
        db = bench.client(store.config.topology.names[0])
        return {v.id: v async for v in db.scan_vertices()}, {e.id: e async for e in db.scan_edges()}


async def fill(bench, count=40):
    vertices = [Vertex(f"v{i}", "V", {"n": 0, "raw": bytes([i])}, DCS[i % 5]) for i in range(count)]
    edges = [Edge(f"e{i}", f"v{i}", f"v{(7 * i + 1) % count}", "E", {"i": i}) for i in range(count)]
    await bench.client("london").put_many(vertices, edges)
    return vertices, edges


@on_virtual_store(topology={"min_copies": 2})
async def test_a_backup_under_load_has_every_earlier_write_and_no_dangling_edge(bench, tmp_path):
    vertices, edges = await fill(bench)
    acknowledged, random = {}, Random(1)

    async def work(number):
        db, own = bench.client(DCS[number % 5]), f"v{number}"
        for n in range(1, 1000):
            await db.update_vertex(own, {"n": n})
            acknowledged[own] = n
            await db.put_vertex(new := f"new{number}/{n}", home=random.choice(DCS))
            await db.put_edge(f"to/{new}", own, new)
            with suppress(NotFound):
                await db.delete_vertex(f"new{number}/{n - 1}")

    workers = [asyncio.create_task(work(number)) for number in range(20)]
    await asyncio.sleep(5)
    before = dict(acknowledged)
    manifest = await back_up(bench, tmp_path / "b", {"min_copies": 2})
    assert len(before) == 20 and acknowledged != before
    for worker in workers:
        worker.cancel()

    found, found_edges = await restored(tmp_path / "b", FIVE)
    assert (len(found), len(found_edges)) == (manifest.parts["vertices"].rows, manifest.parts["edges"].rows)
    assert all(found[id].props["n"] >= n for id, n in before.items())
    assert all((found[v.id].home, found[v.id].props["raw"]) == (v.home, v.props["raw"]) for v in vertices)
    assert all((found_edges[e.id].dst, found_edges[e.id].props) == (e.dst, e.props) for e in edges)


@on_virtual_store()
async def test_an_item_that_moves_to_a_dc_that_was_already_scanned_is_not_missed(bench, tmp_path):
    await fill(bench, 10)

    class Overtaken(Operator):
        async def scan(self, dc, prefix=b"", *, whole):
            if dc == 0:
                await asyncio.sleep(5)
                await bench.move("v0" if prefix == b"e" else "v5", DCS[0], DCS[1])
            async for page in super().scan(dc, prefix, whole=whole):
                yield page

    manifest = await back_up(bench, tmp_path / "b", operator=Overtaken(bench.store.client(), bench.store.config))
    assert [part.rows for part in manifest.parts.values()] == [10, 10]
    assert {row.id for row in read_part(tmp_path / "b", "vertices") if row.home == 1} == {"v0", "v1", "v5", "v6"}


@pytest.mark.usefixtures("either_way")
@on_virtual_store(topology={"min_copies": 2})
async def test_a_backup_outlasts_the_loss_of_a_dc(bench, tmp_path):
    vertices, edges = await fill(bench)
    bench.store.crash("london")
    await back_up(bench, tmp_path / "b", {"min_copies": 2})
    found, found_edges = await restored(tmp_path / "b", FIVE)
    assert {v.id: v.home for v in found.values()} == {v.id: v.home for v in vertices} and len(found_edges) == len(edges)


@pytest.mark.usefixtures("either_way")
@on_virtual_store()
async def test_a_damaged_or_unfinished_backup_is_refused(bench, tmp_path):
    await fill(bench)
    await back_up(bench, whole := tmp_path / "b")
    for path in list(whole.iterdir()):
        good = path.read_bytes()
        for bad in (good[:-9], good.replace(b"1", b"0", 3), b""):
            path.write_bytes(bad)
            with pytest.raises(InvalidInput, match=f"{path.name} is damaged"):
                verified(whole)
        path.unlink()
        with pytest.raises(InvalidInput, match="unfinished" if path.suffix == ".json" else "it is missing"):
            verified(whole)
        path.write_bytes(good)
    with pytest.raises(InvalidInput, match="has items already"):
        await restore_into(whole, bench.operator)
    await bench.client("london").delete_vertex("v3")
    await restore_into(whole, bench.operator, resume=True)
    assert await bench.client("london").V("v3", consistency="strong").both_e().count() == 2
    with pytest.raises(InvalidInput, match="not an empty folder"):
        await back_up(bench, whole)


@pytest.mark.usefixtures("either_way")
@on_virtual_store(topology=IN_AMERICA)
async def test_residency_rules_bind_the_backup_and_the_store_made_from_it(bench, tmp_path):
    await fill(bench)
    await bench.client("us-east").put_edge("secret", "v0", "v1", "Secret")
    with pytest.raises(InvalidInput, match="keeps edge 'secret' in us-east, us-west"):
        await back_up(bench, tmp_path / "b", IN_AMERICA, kept_in=1 << bench.index("london"))
    assert not (tmp_path / "b").exists()
    await back_up(bench, backup := tmp_path / "b", IN_AMERICA, kept_in=1 << bench.index("us-west"))

    with pytest.raises(InvalidInput, match=r"edge 'secret'.* would let it into london.*--new-rules"):
        await restored(backup, FIVE)
    found, _ = await restored(backup, FIVE | {"residency": [{"label": "Secret", "dcs": ["us-west"]}]})
    assert (found["v0"].home, found["v5"].home) == ("us-west", "us-east")
    apart = [{"label": "Secret", "dcs": ["us-west"]}, {"label": "V", "dcs": ["london"]}]
    with pytest.raises(InvalidInput, match="can have no home"):
        await restored(backup, FIVE | {"residency": apart})
    found, edges = await restored(backup, read_document("global-8"), new_rules=True)
    assert (len(found), len(edges), len({v.home for v in found.values()})) == (40, 41, 5)


@on_virtual_store()
async def test_a_large_backup_is_restored_whole_without_single_writes(bench, tmp_path, monkeypatch):
    async def write(*_, **__):
        raise AssertionError

    vertices, edges = await fill(bench)
    await back_up(bench, tmp_path / "b")
    monkeypatch.setattr(writing, "BULK_ITEMS", len(vertices) + len(edges))
    monkeypatch.setattr(Session, "write", write)
    for name in ("PUT_ITEMS", "BULK_EDGES", "BLOCK_ROWS"):
        monkeypatch.setattr(filling, name, 7)
    found, found_edges = await restored(tmp_path / "b", FIVE)
    assert found == {v.id: replace(v, version=1) for v in vertices}
    assert found_edges == {e.id: replace(e, home=found[e.src].home, version=1) for e in edges}


def test_the_commands_make_a_running_store_on_another_topology(cli, store, tmp_path):
    with geolayer.connect(store) as db:
        db.put_vertex("backed up", props={"a": 1})
    taken = json.loads(cli("backup", store, tmp_path / "b", "--json").stdout)
    one = tmp_path / "one.toml"
    prices = "storage_usd_per_gb_month", "get_usd_per_million", "put_usd_per_million", "transfer_usd_per_gb"
    one.write_text('[[dc]]\nname = "only"\n' + "".join(f"{price} = 1\n" for price in prices))
    try:
        assert json.loads(cli("restore", tmp_path / "b", tmp_path / "new", "--topology", one, "--json").stdout) == taken
        with geolayer.connect(tmp_path / "new") as db:
            assert db.vertex("backed up") == Vertex("backed up", "", {"a": 1}, "only", 1)
    finally:
        cli("down", tmp_path / "new")
