import asyncio
from random import Random

import numpy as np
import pytest
from geolayer.actors.dc.bulk import linker, pace
from geolayer.actors.dc.state.tables import Table, arc_row
from geolayer.actors.messages import earlier
from geolayer.actors.messages.bulk import LoadRuns, Run
from geolayer.actors.net.virtual import leap
from geolayer.actors.records import edge_key, pack, vertex_key
from geolayer.model.errors import InvalidInput, Unavailable
from geolayer.model.formats.graphs.options import ImportOptions
from geolayer.model.formats.topology_file import parse_topology
from geolayer.model.items import Edge, Vertex, pack_body
from geolayer.runtime.operate.amendments import add_dcs
from geolayer.runtime.transfer import loading, runs, writing
from geolayer.runtime.transfer.importer import import_paths
from geolayer.runtime.transfer.loading import send
from lockstep import disks, run_of, with_sync_client
from msgspec.structs import replace
from virtual import TWO_COPIES, on_virtual_store

DCS = ["us-east", "us-west", "london", "singapore", "beijing"]
RANDOM = Random(1)
VERTICES = [Vertex(f"n{n}", "Person", {"age": n}, DCS[n % 5]) for n in range(20)]
EDGES = [
    Edge(f"k{n}", f"n{RANDOM.randrange(20)}", f"n{RANDOM.randrange(20)}", RANDOM.choice(["", "knows"]), {"w": n % 3})
    for n in range(60)
]
BODY = pack_body("", {})


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    """Every graph goes in bulk, in loads of several steps."""
    monkeypatch.setattr(writing, "BULK_ITEMS", 0)
    monkeypatch.setattr(runs, "RUN_ITEMS", 5)
    monkeypatch.setattr(linker, "CACHED_ROWS", 3)
    for name in ("IDLE_ROWS", "SERVING_ROWS", "BACKED_UP_ROWS"):
        monkeypatch.setattr(pace, name, 8)


@pytest.fixture
def files(tmp_path):
    rows = "".join(f"{v.id},{v.label},{v.home},{v.props['age']}\n" for v in VERTICES)
    (tmp_path / "v.csv").write_text("id,label,dc,age\n" + rows)
    rows = "".join(f"{e.id},{e.src},{e.dst},{e.label},{e.props['w']}\n" for e in EDGES)
    (tmp_path / "e.csv").write_text("id,src,dst,label,w\n" + rows)
    return tmp_path


def run(test, topology=None):
    results = []

    async def keep(bench):
        results.append(await test(bench))

    on_virtual_store(topology=topology)(keep)()
    return results[0]


async def load(bench, files, client=None, **options):
    client = client or bench.client("london")
    return await with_sync_client(client, lambda db: import_paths(db, [files], ImportOptions(**options)))


async def by_rows(bench):
    await bench.client("london").put_many(VERTICES, EDGES)


async def outcome(bench):
    assert await bench.problems() == []
    meter = await bench.operator.meter()
    return disks(bench), [round(meter[sample] * 1e12) for sample in (("usd", "write"), ("usd", "movement"))]


async def graph(bench):
    """As a client sees it."""
    assert await bench.problems() == []
    found = await bench.client("us-west").read([v.id for v in VERTICES], [e.id for e in EDGES], consistency="strong")
    vertices = [(v.id, v.label, v.props, v.version) for v in found.vertices.values()]
    return vertices, [(e.id, e.src, e.dst, e.label, e.props, e.version) for e in found.edges.values()]


WHOLE = [(v.id, v.label, v.props, 1) for v in VERTICES], [(e.id, e.src, e.dst, e.label, e.props, 1) for e in EDGES]
RULES = [{"property": "age", "value": 2, "dcs": DCS[2:]}, {"label": "knows", "home": "london", "dcs": DCS[:3]}]


def at_step(bench, dc, step, act):
    """Calls `act` right after the `step`th transaction that adds rows at `dc`. The list says whether that came."""
    storage, sizes, came = bench.store.actors[dc].storage, {0}, []
    committed = storage.on_commit

    def watch(txn):
        committed(txn)
        sizes.add(sum(map(storage.now.size, (Table.ITEMS, Table.ARCS, Table.REGISTRY))))
        if len(sizes) > step and not came:
            came.append(asyncio.ensure_future(act()))

    storage.on_commit = watch
    return came


@pytest.mark.parametrize(
    "topology", [{}, TWO_COPIES, TWO_COPIES | {"residency": RULES}], ids=["one copy", "two copies", "residency"]
)
def test_a_load_leaves_the_disks_and_the_bill_as_single_writes_do(files, topology):
    def unsealed(disks):
        for disk in disks.values():
            disk["records"] = {key: record._replace(seal=bool(record.seal)) for key, record in disk["records"].items()}
        return disks

    async def in_bulk(bench):
        client, put = bench.client("london"), []
        session, write = client._session, client._session.write
        session.write = lambda writes, *rest, **named: put.extend(writes) or write(writes, *rest, **named)
        await load(bench, files, client)
        restricted = [e for e in EDGES if e.label and int(e.src[1:]) % 5 == 2]
        assert len(put) == (1 + len(restricted) if "residency" in topology else 0)
        return await outcome(bench)

    async def singly(bench):
        await by_rows(bench)
        return await outcome(bench)

    (found, bill), (expected, expected_bill) = run(in_bulk, topology), run(singly, topology)
    assert (unsealed(found), bill) == (unsealed(expected), expected_bill)


@pytest.mark.parametrize("topology", [{}, TWO_COPIES], ids=["one copy", "two copies"])
def test_a_crash_after_any_step_loses_nothing_and_repeats_nothing(files, topology):
    async def crashing(bench):
        async def crash():
            bench.store.crash("london")
            await asyncio.sleep(1)
            bench.store.start("london")

        came = at_step(bench, "london", step, crash)
        await load(bench, files)
        assert await graph(bench) == WHOLE
        return came

    step = 1
    while run(crashing, topology):
        step += 2 if topology else 1
    assert step > 8


@pytest.mark.parametrize("step", [3, 12, 18, 22])
def test_a_takeover_during_a_load_loses_nothing(files, step):
    async def test(bench):
        async def lose():
            bench.store.crash("singapore")

        came = at_step(bench, "singapore", step, lose)
        await load(bench, files)
        assert came and bench.seat("singapore").vacant
        assert await graph(bench) == WHOLE

    run(test, TWO_COPIES)


@pytest.mark.parametrize("topology", [{}, TWO_COPIES], ids=["one copy", "two copies"])
def test_frames_may_be_lost_repeated_and_late(files, topology):
    async def test(bench):
        network = bench.store.network
        network.lose, network.repeat, network.delay = 0.02, 0.3, 0.1
        await load(bench, files)
        network.lose = network.repeat = network.delay = 0
        assert await graph(bench) == WHOLE

    run(test, topology)


def edge_load(bench, client, *edges, id=b"load"):
    """For London. The targets are thought to be in Beijing."""
    keys = [edge_key(edge) for edge, _, _ in edges]
    sources, targets = ([vertex_key(edge[end]) for edge in edges] for end in (1, 2))
    packed = run_of(keys, [BODY] * len(keys), sources, targets, bytes([bench.index("beijing")] * len(keys)))
    return LoadRuns(id, 0, bench.index("london"), [packed], client._session.node.time.now_ms(), 60)


async def with_ends(bench):
    client = bench.client("london")
    await client.put_many([Vertex(id, home="london" if id in "ab" else "beijing") for id in "abxy"])
    return client


@pytest.mark.parametrize("topology", [{}, TWO_COPIES], ids=["one copy", "two copies"])
@pytest.mark.parametrize("head_start_s", [-0.3, -0.1, 0, 0.2, 0.5])
def test_moves_and_deletions_may_race_a_load(topology, head_start_s):
    edges = [(f"{src}{dst}{n}", src, dst) for src in "ab" for dst in "xy" for n in range(3)]

    async def test(bench):
        async def meddle():
            await asyncio.sleep(max(head_start_s, 0))
            moves = bench.move("a", "london", "us-west"), bench.move("x", "beijing", "singapore")
            await asyncio.gather(*moves, bench.client("beijing").delete_vertex("y"))

        async def send():
            await asyncio.sleep(max(-head_start_s, 0))
            (left,) = await bench.operator.ask("london", edge_load(bench, client, *edges))
            await client.put_many(edges=[Edge(*edges[at]) for at in left if edges[at][2] == "x"])

        client = await with_ends(bench)
        await bench.copy("singapore", ["a", "b", "x"])
        await asyncio.gather(meddle(), send())
        assert await bench.problems() == []
        found = await client.read(edges=[edge for edge, _, _ in edges], consistency="strong")
        expected = {edge: "us-west" if src == "a" else "london" for edge, src, dst in edges if dst == "x"}
        assert {edge.id: edge.home for edge in found.edges.values()} == expected

    run(test, topology)


@on_virtual_store()
async def test_ids_that_are_taken_or_were_and_edges_without_a_source_here_are_left(bench):
    client = await with_ends(bench)
    await client.put_many(edges=[Edge("here", "a", "x"), Edge("there", "x", "a"), Edge("gone", "a", "x")])
    await client.delete_edge("gone")
    edges = [(id, "a", "y") for id in ("here", "new", "there", "gone")] + [("far", "x", "y"), ("loose", "none", "y")]
    assert await bench.operator.ask("london", edge_load(bench, client, *edges)) == [[0, 2, 3, 4, 5]]
    assert await client.V("y", consistency="strong").in_e().ids() == ["new"]
    assert await bench.problems() == []


@on_virtual_store()
async def test_a_load_that_comes_again_or_late_undoes_no_later_write(bench):
    client = await with_ends(bench)
    message = edge_load(bench, client, ("k", "a", "x"), ("l", "a", "x"))
    assert await bench.operator.ask("london", message) == [[]]
    await client.delete_edge("k")
    assert await bench.operator.ask("london", message) == [[]]
    leap(700)
    with pytest.raises(Unavailable, match="held up for too long"):
        await bench.operator.ask("london", message, timeout_s=5)
    assert await client.V("x", consistency="strong").in_e().ids() == ["l"]


@on_virtual_store()
async def test_links_are_made_though_the_importer_is_gone_and_the_home_has_crashed(bench):
    client = await with_ends(bench)
    client._session.node.call("london", edge_load(bench, client, ("k", "a", "x")), 60)
    await bench.when(lambda: bench.store.actors["london"].storage.now.record(b"ek"))
    await client.close()
    for dc in ("london", "beijing"):
        bench.store.crash(dc)
        bench.store.start(dc)
    assert await bench.problems() == []
    assert await bench.client("beijing").V("x").in_().ids() == ["a"]


@on_virtual_store(topology=TWO_COPIES)
async def test_nothing_of_a_load_leaves_its_home_before_the_backup_has_it(bench):
    client = await with_ends(bench)
    bench.stall_log("london", "us-east")
    edge = next(id for id in "klmnopq" if bench.store.latest.registrar(b"e" + id.encode()) == bench.index("us-west"))
    answer = client._session.node.call("london", edge_load(bench, client, (edge, "a", "x")), 60)
    await asyncio.sleep(5)
    assert bench.store.actors["london"].storage.now.record(b"e" + edge.encode()) and not answer.done()
    assert await bench.client("beijing").V("x").in_e().ids() == []
    with pytest.raises(Unavailable):
        await bench.client("us-west", timeout_s=2).edge(edge)
    answer.cancel()


@on_virtual_store()
async def test_the_importers_session_sees_the_new_edges_of_a_copied_vertex(bench, tmp_path):
    client = await with_ends(bench)
    await bench.copy("london", ["x"])
    bench.stall_log("beijing", "london")
    (tmp_path / "e.txt").write_text("x y\n")
    await load(bench, tmp_path, client)
    assert await client.V("x").out().ids() == ["y"]


@on_virtual_store()
async def test_a_malformed_load_is_refused_whole(bench):
    good = run_of([b"vgood"], [BODY])
    for bad in (
        b"\xc1",
        run_of([], []),
        run_of([b"ea"], [BODY]),
        run_of([b"v"], [BODY]),
        run_of([b"v\xff"], [BODY]),
        run_of([b"v" + b"a" * 241], [BODY]),
        run_of([b"va"], [b"\x92\x01\x80"]),
        run_of([b"va"], [BODY, BODY]),
        run_of([b"ea"], [BODY], [b"va"], [b"ea"], b"\0"),
        run_of([b"ea"], [BODY], [b"va"], [b"va"], b"\5"),
        run_of([b"ea"], [BODY], [b"va"], [b"va"]),
        run_of([b"va"], [BODY], [], [], b"\0"),
        run_of([b"va\xc3", b"v\xa9"], [BODY] * 2),
        pack(Run((b"\3\0", b"va"), [BODY], b"\0\0")),
        pack(Run((b"\2\0", b"va"), [BODY], b"\1\0")),
        pack(Run((b"\2\0", b"va"), [BODY], b"\0")),
        good,
    ):
        with pytest.raises(InvalidInput, match=r"malformed|an id twice"):
            await bench.operator.ask("london", LoadRuns(b"load", 0, bench.index("london"), [good, bad], 0, 60))
    assert not any(disk["records"] or disk["registry"] for disk in disks(bench).values())


def registered_at(bench, key_of, dc):
    return next(id for id in map(str, range(999)) if bench.store.latest.registrar(key_of(id)) == bench.index(dc))


def vertex_load(bench, client, id, body=BODY):
    run = run_of([vertex_key(id)], [body])
    return LoadRuns(b"load", 0, bench.index("london"), [run], client._session.node.time.now_ms(), 60)


@on_virtual_store()
async def test_no_link_is_sent_again_after_a_salvage(bench):
    db, edge = bench.client("london", 5), registered_at(bench, edge_key, "london")
    await db.put_many([Vertex("a"), Vertex("x", home="beijing")])
    await bench.copy("singapore", ["x"])
    bench.store.crash("beijing")
    run = run_of([edge_key(edge)], [BODY], [b"va"], [b"vx"], bytes([bench.index("beijing")]))
    message = LoadRuns(b"load", 0, bench.index("london"), [run], db._session.node.time.now_ms(), 285)
    loading = db._session.node.call("london", message, 300)
    await asyncio.sleep(2)
    with pytest.raises(Unavailable):
        await db.delete_edge(edge)
    await bench.fail_over("beijing")
    await asyncio.gather(loading, asyncio.sleep(30), return_exceptions=True)
    assert await db.V("x", consistency="strong").in_().ids() == []
    assert await bench.problems() == []


@on_virtual_store(topology={"residency": [{"label": "Secret", "dcs": DCS}]})
async def test_a_dc_that_is_added_during_a_load_is_not_allowed_what_a_rule_bars(bench):
    db, id = bench.client("london"), registered_at(bench, vertex_key, "beijing")
    await db.put_vertex("before")
    bench.cut("london", "beijing", 4)
    loading = db._session.node.call("london", vertex_load(bench, db, id, pack_body("Secret", {})), 60)
    links = [{"between": [dc, "paris"], "rtt_ms": 60, "mbps": 90} for dc in DCS]
    six = {"dc": [*bench.document["dc"], {"name": "paris"}], "link": [*bench.document["link"], *links]}
    await add_dcs(bench.operator, parse_topology(bench.document | six))
    assert await loading == [[0]]


@on_virtual_store(topology=TWO_COPIES)
async def test_a_load_is_retried_at_the_heir_though_its_home_has_joined_again(bench):
    session, is_blocked = bench.client("us-west")._session, False
    call = session.node.call

    async def unless_blocked(name, message, *arguments, **options):
        if is_blocked and type(message) is LoadRuns:
            raise Unavailable("no route")
        return await call(name, message, *arguments, **options)

    session.node.call = lambda *arguments, **options: asyncio.ensure_future(unless_blocked(*arguments, **options))
    shares = runs.vertex_shares(["p", "q"], [BODY] * 2, np.array([bench.index("london")] * 2))
    sending = asyncio.create_task(send(session, shares))
    await bench.when(lambda: bench.store.actors["us-east"].storage.now.record(b"vp"))
    is_blocked = True
    bench.lose_disk("london")
    bench.store.start("london")
    await bench.when(lambda: bench.seat("london").since and bench.seat("london").serving)
    await asyncio.sleep(10)
    assert not sending.done()
    is_blocked = False
    assert (await sending).tolist() == []


@on_virtual_store()
async def test_a_repeated_load_does_not_wait_for_chores_of_other_kinds(bench):
    db = await with_ends(bench)
    await db.put_many([Vertex("far", home="singapore")], [Edge("k", "a", "far")])
    message = edge_load(bench, db, (registered_at(bench, edge_key, "london"), "a", "x"))
    bench.store.crash("singapore")
    with pytest.raises(Unavailable):
        await bench.client("london", 3).delete_edge("k")
    assert [await bench.operator.ask("london", message, timeout_s=10) for _ in range(2)] == [[[]], [[]]]


@on_virtual_store()
async def test_links_that_have_grown_too_old_are_soon_retried_as_chores(bench):
    db = await with_ends(bench)
    message = edge_load(bench, db, (registered_at(bench, edge_key, "london"), "a", "x"))
    bench.store.crash("beijing")
    loading = db._session.node.call("london", replace(message, timeout_s=285), 300)
    await bench.when(lambda: bench.store.actors["london"].storage.now.size(Table.CHORES))
    await asyncio.sleep(1)
    await bench.age()
    bench.store.start("beijing")
    await bench.operator.settle(30)
    assert await db.V("x", consistency="strong").in_().ids() == ["a"]
    with pytest.raises(Unavailable, match="held up for too long"):
        await loading


@on_virtual_store()
async def test_a_load_that_waits_for_a_registrar_holds_up_no_other_loads_links(bench):
    db = await with_ends(bench)
    bench.store.crash("us-west")
    node, run = db._session.node, run_of([vertex_key(registered_at(bench, vertex_key, "us-west"))], [BODY])
    waiting = node.call("beijing", LoadRuns(b"w", 0, bench.index("beijing"), [run], node.time.now_ms(), 285), 300)
    await asyncio.sleep(2)
    edges = edge_load(bench, db, (registered_at(bench, edge_key, "london"), "a", "x"))
    assert await bench.operator.ask("london", edges, timeout_s=2) == [[]]
    assert waiting.cancel()


@on_virtual_store(topology=TWO_COPIES)
async def test_loads_are_shorter_where_each_step_waits_for_a_backup(bench, files, monkeypatch):
    monkeypatch.setattr(loading, "BACKED_UP_RUNS", 2)
    client, sizes = bench.client("london"), []
    node, call = client._session.node, client._session.node.call
    node.call = lambda to, asked, *rest, **named: (
        sizes.append(len(getattr(asked, "runs", ()))) or call(to, asked, *rest, **named)
    )
    await load(bench, files, client)
    assert max(sizes) == 2 and await graph(bench) == WHOLE


@on_virtual_store()
async def test_a_dc_that_has_yet_to_be_upgraded_gets_its_share_by_the_ordinary_path(bench, files):
    for name in ("LoadRuns", "LinkArcs"):
        del bench.store.actors["beijing"].node.handlers[name]
    await load(bench, files)
    assert await graph(bench) == WHOLE


@on_virtual_store()
async def test_an_earlier_releases_load_and_links_are_handed_back(bench):
    assert await bench.operator.ask(
        "london", earlier.Load(b"load", 0, 2, [pack([[b"va", b"vb"], [BODY] * 2, [], [], b""])])
    ) == [[0, 1]]
    link = earlier.Link([arc_row(b"vx", False, b"ek")])
    assert await bench.store.actors["beijing"].node.call("london", link, 5) == [b"vx"]


@on_virtual_store()
async def test_a_load_whose_shared_bodies_would_fill_memory_is_refused_and_an_importer_sends_none(bench):
    ids, body = [f"n{n}" for n in range(40)], pack_body("", {"payload": bytes(10**6)})
    packed = [run_of(list(map(vertex_key, some)), [body] * 20) for some in (ids[:20], ids[20:])]
    with pytest.raises(InvalidInput, match="bytes of properties"):
        await bench.operator.ask("london", LoadRuns(b"load", 0, bench.index("london"), packed, 0, 60))
    assert bench.rows() == {}
    ids, body = [f"n{n}" for n in range(400)], pack_body("", {"payload": bytes(10**5)})
    shares = runs.vertex_shares(ids, [body] * 400, np.full(400, bench.index("london")))
    assert (await send(bench.client("london")._session, shares)).tolist() == []
