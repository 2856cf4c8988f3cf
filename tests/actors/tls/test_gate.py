import asyncio
import shutil
import ssl
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules
from random import Random

import pytest
from geolayer import Error, Forbidden, InvalidInput, Unavailable, Vertex, connect_async
from geolayer.actors import messages
from geolayer.actors.config import Controls
from geolayer.actors.messages.base import Message
from geolayer.actors.messages.operating import Account, Steer
from geolayer.actors.messages.reads import ReadBundle, ReadItems, Terms
from geolayer.actors.messages.writes import Commit, WriteItems
from geolayer.actors.net.node import WIRE_VERSION
from geolayer.actors.records import Op, Write, pack
from geolayer.actors.tls.credentials import Credentials, tls_context
from geolayer.actors.tls.dialing import dial
from geolayer.actors.tls.greeting import VERSIONS, Greeting
from geolayer.actors.tls.stream import MAX_GUEST_FRAME_BYTES
from geolayer.model.topology import split_address
from geolayer.runtime.operate import census
from geolayer.runtime.regions.certificates import make_certificates
from msgspec.msgpack import encode
from regions import DCS, document, running, until_closed

EAST = DCS[0]


def greet(regions, folder, sender, receiver=EAST, **changes):
    greeting = Greeting(**{"versions": VERSIONS, "sender": sender, "receiver": receiver, "store": "store"} | changes)
    return dial(Credentials(regions.certs / folder), regions.addresses[EAST], EAST, greeting)


def frame(sender, *posts):
    return encode((WIRE_VERSION, 0, 0, sender, None, posts))


async def until_ended(stream):
    async with asyncio.timeout(60):
        while await stream.next_frame() is not None:
            pass


async def test_a_reader_cannot_write_and_a_writer_cannot_operate(tmp_path):
    async with running(tmp_path) as regions, regions.connect("writer", "london") as db, regions.connect("reader") as ro:
        post = await db.add_vertex("Post", {"text": "hello"})
        await db.put_vertex("alice", home=EAST)
        await db.add_edge(post.id, "alice", "by")
        await db.update_vertex("alice", {"a": 1.5}, remove=["b"])
        assert await ro.V("alice", consistency="strong").in_("by").ids() == [post.id]
        assert len([vertex async for vertex in ro.scan_vertices()]) == 2
        for write in (ro.put_vertex("x"), ro.delete_vertex("alice"), ro.add_edge("alice", "alice")):
            with pytest.raises(Forbidden, match="reader's certificate may not write"):
                await write
        for role in ("reader", "writer"):
            guest = regions.operator(role)
            for call in (guest.stats(), guest.ask(EAST, Steer(Controls("os.abort", revision=9)))):
                with pytest.raises(Forbidden, match="may not operate"):
                    await call
        operator = regions.operator()
        with pytest.raises(Forbidden, match="only the store's own actors"):
            await operator.ask(EAST, Commit(0, [], 0, 1))
        assert (await operator.steer(paused=True)).policy == Controls.policy
        assert all((await operator.stats()).values())  # The cluster actors too, through their DCs' ports.
        assert await census.check(operator) == ([], 6)


async def test_nobody_can_use_an_address_above_their_certificate(tmp_path):
    async with running(tmp_path) as regions:
        accord = regions.settings.accord
        for folder, sender in [
            ("reader", "client/writer/1"),
            ("writer", "client/1"),
            ("operator", "london"),
            ("london", "us-west"),
            ("london", "L1:us-west"),
        ]:
            with pytest.raises(Forbidden, match="does not let a certificate"):
                await greet(regions, folder, sender, accord=accord)
        stream, _, _ = await greet(regions, "reader", "client/reader/1")
        stream.send(frame("client/1", (1, "Steer", Steer(Controls(paused=True, revision=9)))))
        stream.send(frame("client/reader/1", (2, "Ping", [])))
        await stream.next_frame()
        assert regions.actors[EAST][0].node.meter[("malformed_frames",)] == 1
        assert (await regions.operator().stats())[EAST]["controls"]["revision"] == 0


async def test_a_stranger_gets_nothing(tmp_path):
    async with running(tmp_path) as regions:
        make_certificates(foreign := tmp_path / "foreign", regions.settings.topology)
        with pytest.raises(Forbidden, match=r"does not pass.*one authority"):
            await connect_async(regions.url, tls=foreign / "operator")
        with (foreign / "operator/ca.pem").open("a") as trusted:
            trusted.write((regions.certs / "ca.pem").read_text())
        with pytest.raises(Forbidden, match=r"refused this certificate \(unknown ca\)"):
            await connect_async(regions.url, tls=foreign / "operator")

        anonymous = ssl.create_default_context(cafile=regions.certs / "ca.pem")
        anonymous.check_hostname = False
        expired = tls_context(regions.issue("old", "operator", seconds=-60), server=False)
        roleless = tls_context(regions.issue("guest", "marketing"), server=False)
        asking = encode(Greeting(VERSIONS))
        for context in (None, anonymous, expired, roleless):
            reader, writer = await asyncio.open_connection(*split_address(regions.addresses[EAST]), ssl=context)
            writer.write(len(asking).to_bytes(4) + asking)
            assert b"london" not in await until_closed(reader)
            writer.close()
        assert regions.gates[EAST].refused["certificate"] >= 5


async def test_a_certificate_that_is_expired_foreign_or_wrongly_named_is_explained(tmp_path):
    async with running(tmp_path) as regions:
        with pytest.raises(InvalidInput, match=r"has expired.*certs --renew"):
            await connect_async(regions.url, tls=regions.issue("old", "reader", seconds=-60))
        with pytest.raises(InvalidInput, match="names no role"):
            await connect_async(regions.url, tls=regions.issue("guest", "marketing"))
        make_certificates(foreign := tmp_path / "foreign", regions.settings.topology)
        shutil.copy(regions.certs / "ca.pem", foreign / "reader")
        with pytest.raises(InvalidInput, match="does not pass against the authority"):
            await connect_async(regions.url, tls=foreign / "reader")
        with pytest.raises(Forbidden, match="the certificate there is for the DC 'us-east'"):
            await dial(Credentials(regions.certs / "reader"), regions.addresses[EAST], "london", Greeting(VERSIONS))
        for url, tls in (
            ("geolayer://a", "x"),
            ("http://a:1", "x"),
            (regions.url, None),
            (regions.url, tmp_path),
        ):
            with pytest.raises(InvalidInput, match=r"HOST:PORT|--tls"):
                await connect_async(url, tls=tls)


async def test_certificates_are_renewed_under_a_running_store_and_its_clients(tmp_path):
    async with running(tmp_path) as regions:
        regions.issue(EAST, "peer", EAST, seconds=4)
        async with regions.connect("writer", EAST) as db:
            await db.put_vertex("a", home=EAST)
            first = db._session.node.world.transport.streams[EAST]
            (regions.certs / EAST / "key.pem").write_text("half of a copy")
            (await greet(regions, "reader", "client/reader/1")).stream.close()
            make_certificates(regions.certs, regions.settings.topology, renew=True)
            while not first.ended:
                await db.update_vertex("a", {"n": 1})
                await asyncio.sleep(0.2)
            assert "expired" in first.ended
            await db.update_vertex("a", {"n": 2})


async def test_a_peer_of_another_store_topology_or_release_is_told_why(tmp_path):
    async with running(tmp_path) as regions:
        settings = regions.settings
        for changes, why in [
            ({"store": "other", "accord": settings.accord}, "belongs to another store"),
            ({"accord": replace(settings, topology_document=document(min_copies=1)).accord}, "min_copies is 2 there"),
            ({"accord": replace(settings, fail_over_after_s=5).accord}, "--fail-over-after is 10.0 there and 5"),
            ({"versions": (WIRE_VERSION + 1, WIRE_VERSION + 2)}, "upgrade the older"),
        ]:
            with pytest.raises(Error, match=why):
                await greet(regions, "london", "london", **changes)
        grown = replace(settings, topology_document=document(["a:1", "b:1", "c:1", "d:1"])).accord
        admitted = await greet(regions, "london", "L9:london", accord=grown, versions=(1, WIRE_VERSION + 5))
        assert admitted.welcome.version == WIRE_VERSION


async def test_a_client_moves_off_a_dc_that_stops_and_returns_to_it(tmp_path):
    async with running(tmp_path) as regions, regions.connect("writer", "london") as db:
        await db.put_vertex("a", home=EAST)
        regions.stop("london")
        assert await db.update_vertex("a", {"n": 1}) == 2 and db.dc != "london"
        async with regions.connect("reader") as late:
            assert late.dc != "london"
        await regions.start("london")
        async with asyncio.timeout(120):
            while db.dc != "london":
                await db.vertex("a")
                await asyncio.sleep(0.1)
        assert (await db.vertex("a")).props == {"n": 1}


async def test_more_than_fits_in_a_frame_is_sent_in_several(tmp_path):
    async with running(tmp_path) as regions, regions.connect("writer", EAST, timeout_s=120) as db:
        await asyncio.gather(*(db.put_vertex(str(n), props={"blob": bytes(10**6)}) for n in range(35)))
        assert regions.gates[EAST].refused["limit"] == 0


async def test_random_and_oversized_frames_harm_no_other_client(tmp_path):
    for module in iter_modules(messages.__path__):
        import_module(f"{messages.__name__}.{module.name}")
    random, kinds, me = Random(1), sorted(Message.__subclasses__(), key=lambda kind: kind.__name__), "client/writer/1"

    def value(depth=0):
        scalars = [None, True, -1, 0, 2, 2**63, 1e308, float("nan"), "x", b"", b"va", random.randbytes(9)]
        is_list = depth < 3 and random.random() < 0.4
        return [value(depth + 1) for _ in range(random.randrange(4))] if is_list else random.choice(scalars)

    def mutated(good):
        spot = random.randrange(len(good))
        return good[:spot] + random.randbytes(random.randrange(3)) + good[spot + random.randrange(3) :]

    async with running(tmp_path) as regions, regions.connect("writer", EAST) as db:
        await db.put_many([Vertex("kept", props={"n": 0}), Vertex("a")])
        put = Write(Op.PUT, b"ejunk", 0, b"id", pack(("L", {"k": [1]})), b"va", b"va")
        goods = [("WriteItems", WriteItems([put], True, 0, 5)), ("ReadItems", ReadItems([b"va"], Terms(False, {}), 5))]
        stream, _, _ = await greet(regions, "writer", me)
        stream.serve(lambda frame: None, lambda why: None)
        for n in range(1, 21):
            for _ in range(50):
                kind, call_id = random.choice(kinds), random.getrandbits(30)
                stream.send(random.randbytes(random.randrange(200)))
                stream.send(frame(me, (call_id, kind.__name__, [value() for _ in kind.__struct_fields__])))
                stream.send(mutated(frame(me, (call_id, *random.choice(goods)))))
            assert await db.update_vertex("kept", {"n": n}) == n + 1
        assert not stream.ended
        stream.send(frame(me, *[(1, "Ping", [])] * 100_000))
        stream._write((MAX_GUEST_FRAME_BYTES + 1).to_bytes(4))
        await until_ended(stream)

        guest, body = regions.operator("writer"), pack(("", {}))
        for bad in (
            *(WriteItems([put._replace(**fields)], True, 0, 5) for fields in ({"body": b"\xc1"}, {"op": Op.CUT})),
            *(WriteItems([Write(Op.PUT, key, dc, b"i", body)], True, 0, 5) for key, dc in ((b"v\xff", 0), (b"va", 7))),
            ReadItems([b"va"] * 2, Terms(False, {}), 5),
            ReadItems([b"va"], Terms(False, {}), 1e9),
            *(ReadBundle(patterns, [100], Terms(False, {}), 5) for patterns in ([(b"va",) * 2], [()], [(b"va",)] * 2)),
            ReadBundle([(b"va",)] * 2000, [100] * 2000, Terms(False, {}), 5),
            Account({("link_bytes",): 1}),
        ):
            with pytest.raises(InvalidInput):
                await guest.ask(EAST, bad)
        assert (await db.vertex("kept", consistency="strong")).props == {"n": 20}
        assert all([type(edge.props) is dict async for edge in db.scan_edges()])
        assert (await census.check(regions.operator()))[0] == []


async def test_idle_strangers_slow_senders_and_crowds_are_cut_off_at_their_limits(tmp_path):
    limits = {"strangers": 20, "guests": 2, "frame_s": 0.5, "buffered_bytes": 2**20, "sweep_s": 0.05}
    async with running(tmp_path, greeting_s=3600, **limits) as regions:
        idle = [await asyncio.open_connection(*split_address(regions.addresses[EAST])) for _ in range(30)]
        await until_closed(idle[0][0])
        slow, hoarder = [(await greet(regions, "reader", f"client/reader/{n}")).stream for n in range(2)]
        with pytest.raises(Unavailable, match="2 connections of readers"):
            await greet(regions, "reader", "client/reader/3")
        async with regions.connect("writer", EAST) as db:
            await db.put_vertex("a")
        slow._write((100).to_bytes(4) + b"x")
        await until_ended(slow)
        gate = regions.gates[EAST]
        gate._limits = replace(gate._limits, frame_s=3600, greeting_s=0.1)
        hoarder._write((2**22).to_bytes(4) + bytes(2**21))
        await until_ended(hoarder)
        idle.append(await asyncio.open_connection(*split_address(regions.addresses[EAST])))
        await until_closed(idle[-1][0])
        for _, writer in idle:
            with suppress(OSError):
                writer.close()
