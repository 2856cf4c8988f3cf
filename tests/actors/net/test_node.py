import asyncio
from random import Random

import pytest
from geolayer import Unavailable
from geolayer.actors.messages.base import Message
from geolayer.actors.messages.links import Ping
from geolayer.actors.messages.operating import Settle
from geolayer.actors.messages.ownership import Claim
from geolayer.actors.net.node import Node
from geolayer.actors.net.virtual import VirtualNetwork, run_virtual
from geolayer.actors.net.world import World
from geolayer.model.errors import Error
from virtual import on_virtual_store


def test_every_unanswered_call_fails_at_its_own_time():
    random = Random(1)
    calls = [(random.uniform(0, 5), random.uniform(0, 5)) for _ in range(300)]

    async def main():
        loop = asyncio.get_running_loop()
        node = Node("client/1", World(VirtualNetwork(random), loop.time, random, loop.time))

        async def lateness_s(start_s, timeout_s):
            await asyncio.sleep(start_s)
            try:
                await node.call("nobody", Ping(), timeout_s)
            except Unavailable:
                return loop.time() - start_s - timeout_s

        return await asyncio.gather(*(lateness_s(*call) for call in calls))

    assert all(-1e-5 < late_s < 0.006 for late_s in run_virtual(main()))


@on_virtual_store()
async def test_an_unknown_malformed_or_forbidden_message_gets_an_error_and_harms_nothing(bench):
    class Dance(Message[None], frozen=True):
        pass

    node, random = bench.store.client(), Random(2)
    for message, complaint in (
        (Dance(), "no message called 'Dance'"),
        (Settle("soon"), "malformed Settle"),
        (Claim(0, 0, [b"vx"]), "Claim"),
    ):
        with pytest.raises(Error, match=complaint):
            await node.call("london", message, 1)
    for size in range(200):
        bench.store.network.deliver("london", random.randbytes(size))
    assert (await bench.client("london").put_vertex("x", if_version=0)).version == 1
