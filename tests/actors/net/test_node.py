import asyncio
from random import Random

from geolayer import Unavailable
from geolayer.actors.messages.links import Ping
from geolayer.actors.net.node import Node
from geolayer.actors.net.virtual import VirtualNetwork, run_virtual
from geolayer.actors.net.world import World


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
