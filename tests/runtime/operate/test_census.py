"""`check` finds each kind of damage from sums alone, and sends no records while there is none."""

import pytest
from geolayer import Edge, Vertex
from geolayer.actors.dc.state import balance
from geolayer.actors.records import SEALED, Arc
from geolayer.runtime.operate import census
from virtual import on_virtual_store

HOMES = ("london", "beijing", "us-west")


def change(key, **fields):
    return lambda txn: txn.set_record(key, txn.record(key)._replace(**fields))


def change_arc(vertex, edge, outgoing, present=True, **fields):
    return lambda txn: txn.set_arc(vertex, txn.arc(vertex, edge, outgoing)._replace(**fields), present)


def second_home(key, dc):
    return lambda txn: txn.set_record(key, txn.record(b"vv0")._replace(home=dc, holders=1 << dc))


STRAY = Arc(b"enothing", True, "", b"vv1", 0, 1)
DAMAGE = [
    ("singapore", change(b"vv0", body=b"\x92\xa1x\x80"), "vertex 'v0' differs between"),
    ("singapore", change(b"ee0", version=9), "edge 'e0' differs between"),
    ("singapore", change(b"vv0", body=SEALED), "vertex 'v0' has no body at singapore"),
    ("singapore", lambda txn: txn.forget(b"ee0"), "edge 'e0' has no copy at singapore"),
    ("singapore", change_arc(b"vv0", b"ee0", True, present=False), "vertex 'v0' has other edges at singapore"),
    ("singapore", second_home(b"vv4", 3), "vertex 'v4' has 2 homes"),
    ("london", change(b"ee0", holders=1 << 2), "edge 'e0' has a copy at singapore that its home does not keep"),
    ("london", change(b"vv3", allowed=1), "vertex 'v3' is stored at london against a residency rule"),
    ("london", change(b"vv3", body=SEALED), "vertex 'v3' has no body at its home"),
    ("london", lambda txn: txn.forget(b"ee0"), "edge 'e0' has 0 homes"),
    ("london", lambda txn: txn.forget(b"ee3"), "vertex 'v4' still lists the incoming edge 'e3'"),
    ("london", lambda txn: txn.set_arc(b"vv3", STRAY, True), "vertex 'v3' still lists the outgoing edge 'nothing'"),
    ("beijing", change_arc(b"vv4", b"ee3", False, present=False), "vertex 'v4' and its neighbour disagree"),
    ("beijing", change_arc(b"vv4", b"ee3", False, neighbour=b"vv9"), "vertex 'v4' and its neighbour disagree"),
    ("beijing", change_arc(b"vv4", b"ee3", False, stamp=7), "vertex 'v3' and its neighbour disagree"),
    ("beijing", change(b"vv4", body=None), "edge 'e3' dangles: vertex 'v4' does not exist"),
    ("beijing", lambda txn: txn.forget(b"vv4"), "edge 'e3' dangles: vertex 'v4' does not exist"),
]


async def fill(bench):
    db = bench.client("london")
    await db.put_many(
        [Vertex(f"v{i}", home=HOMES[i % 3]) for i in range(40)],
        [Edge(f"e{i}", f"v{i}", f"v{i + 1}") for i in range(39)],
    )
    await bench.copy("singapore", ["v0"], ["e0"])
    return db


@pytest.mark.parametrize(("dc", "damage", "problem"), DAMAGE)
@on_virtual_store()
async def test_damage_is_found_and_named(bench, dc, damage, problem):
    await fill(bench)
    bench.store.actors[dc].storage.commit_now(damage)
    assert any(each.startswith(problem) for each in await bench.problems())


@on_virtual_store(topology={"min_copies": 2})
async def test_a_store_that_is_right_sends_no_records_however_it_is_paged(bench, monkeypatch):
    monkeypatch.setattr(balance, "PAGE_ROWS", 3)
    monkeypatch.setattr(balance, "PAGES_PER_CALL", 5)
    db = await fill(bench)
    await db.add_edge((chosen := (await db.add_vertex()).id), "v0")
    await bench.move(chosen, "london", "beijing")
    await bench.move("v3", "london", "us-east")
    await db.delete_vertex("v7")
    await bench.operator.settle()
    frames, steps = [], []
    bench.store.network.tap = lambda sender, to, frame: frames.append(frame)
    problems, records = await census.check(bench.operator, lambda step, done: steps.append(done))
    assert (problems, records) == ([], bench.rows()["ITEMS"])
    assert not any(b"FindSuspects" in frame or b"Inspect" in frame for frame in frames)
    assert len(steps) > 10
    assert steps == sorted(steps)
