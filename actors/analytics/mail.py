"""Messages between a job's workers. Each has a topic, and a worker waits for those that it knows will come."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ...model.errors import Unavailable
from ..config import Config
from ..messages.jobs import Post
from ..net.deadline import Deadline
from ..net.node import Node
from ..records import pack, unpack

PATIENCE_S = 600  # For one message. A worker that dies is noticed much sooner, by whoever started the job.


class Mail:
    def __init__(self, node: Node, config: Config) -> None:
        self.dc = config.sites[node.address]
        self.exchanges = 0
        self._node = node
        self._names = config.topology.names
        self._addresses = {dc: address for address, dc in config.sites.items()}
        self._inbox: defaultdict[tuple[int, str | int], asyncio.Future[Any]] = defaultdict(node.loop.create_future)
        self._posted: set[tuple[int, str | int]] = set()

    def send(self, dc: int, topic: str | int, content: Any) -> None:
        """It is sent until it is acknowledged, in the background."""
        self._node.spawn(self._deliver(self._addresses[dc], Post(self.dc, topic, pack(content))))

    async def _deliver(self, address: str, post: Post) -> None:
        deadline = Deadline(PATIENCE_S)
        while True:
            try:
                return await self._node.call(address, post, deadline.left_s)
            except Unavailable as error:
                await deadline.pause(error)

    async def receive(self, dc: int, topic: str | int) -> Any:
        try:
            return await asyncio.wait_for(self._inbox[dc, topic], PATIENCE_S)
        except TimeoutError:
            here, there = self._names[self.dc], self._names[dc]
            raise Unavailable(f"{here} heard nothing from {there} in {PATIENCE_S} s") from None
        finally:
            del self._inbox[dc, topic]

    async def exchange(self, contents: Mapping[int, Any]) -> dict[int, Any]:
        """One superstep's barrier: a message to each of some peers, and one from each."""
        self.exchanges += 1
        for dc, content in contents.items():
            self.send(dc, self.exchanges, content)
        await asyncio.sleep(0)  # A site with no peers must still answer questions about its progress.
        return {dc: await self.receive(dc, self.exchanges) for dc in contents}

    def post(self, post: Post) -> None:
        """A sender uses a topic once, so one that comes again is a repeat."""
        if (slot := (post.sender, post.topic)) not in self._posted:
            self._posted.add(slot)
            self._inbox[slot].set_result(unpack(post.content))
