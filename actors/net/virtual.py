"""The in-process transport, on virtual time. With the same seed, everything happens again in the same order."""

import asyncio
import gc
import selectors
from collections.abc import Coroutine
from pathlib import Path
from random import Random
from typing import Any, TypeVar

from .cluster import ClusterActor
from .config import Config
from .dc import DCActor
from .node import GC_THRESHOLDS, Node, World
from .planner import Decision, Snapshot, decide
from .session import Session

T = TypeVar("T")


class _Clock(selectors.SelectSelector):
    """Where an event loop would sleep, time jumps."""

    now = 0.0

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("deadlock: every task is waiting, and no timer is set")
        self.now += timeout
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._virtual = _Clock()
        super().__init__(self._virtual)
        # Months in, a float cannot tell nanoseconds apart, and timers would never be due.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._virtual.now


def run_virtual(main: Coroutine[Any, Any, T]) -> T:
    thresholds = gc.get_threshold()
    gc.set_threshold(*GC_THRESHOLDS)
    try:
        with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
            return runner.run(main)
    finally:
        gc.set_threshold(*thresholds)


class VirtualNetwork:
    """Delivers at once and in order, until told to lose, repeat or delay a share of the frames."""

    def __init__(self, random: Random) -> None:
        self.lose = self.repeat = self.delay = 0.0
        self.max_delay_s = 3.0
        self._random = random
        self._nodes: dict[str, Node] = {}

    def attach(self, node: Node) -> None:
        self._nodes[node.address] = node

    def detach(self, node: Node) -> None:
        if self._nodes.get(node.address) is node:
            del self._nodes[node.address]

    def send(self, to: str, frame: bytes) -> None:
        loop, chance = asyncio.get_running_loop(), self._random.random
        if not (self.lose or self.repeat or self.delay):
            loop.call_soon(self._deliver, to, frame)
        elif chance() >= self.lose:
            loop.call_later(self.max_delay_s * chance() if chance() < self.delay else 0, self._deliver, to, frame)
            if chance() < self.repeat:
                loop.call_later(self.max_delay_s * chance(), self._deliver, to, frame)

    def _deliver(self, to: str, frame: bytes) -> None:
        if node := self._nodes.get(to):
            node.receive(frame)


class VirtualStore:
    """Every actor of a store, in this process. Its data is real LMDB, without the wait for the disk."""

    def __init__(self, config: Config, folder: Path, seed: int = 0) -> None:
        self.random = Random(seed)
        self.network = VirtualNetwork(self.random)
        self.actors: dict[str, DCActor | ClusterActor] = {}
        self._folder = folder
        clock = asyncio.get_running_loop().time
        self._world = World(self.network, clock, self.random, clock)
        self._client_count = 0
        self.restart(config)

    def __enter__(self) -> "VirtualStore":
        return self

    def __exit__(self, *exception: object) -> None:
        for name in list(self.actors):
            self.crash(name)

    def start(self, name: str) -> None:
        if name in self.config.topology.names:
            self.actors[name] = DCActor(name, self.config, self._world, self._folder / name, create=True, sync=False)
        else:
            self.actors[name] = ClusterActor(name, self.config, self._world, _plan_in_no_time)

    def crash(self, name: str) -> None:
        self.actors.pop(name).close()

    def restart(self, config: Config) -> None:
        for name in list(self.actors):
            self.crash(name)
        self.config = config
        for name in config.sites:
            self.start(name)

    def client(self) -> Node:
        self._client_count += 1
        return Node(f"client/{self._client_count}", self._world)

    def session(self, dc: int) -> Session:
        return Session(self.client(), self.config, dc)


async def _plan_in_no_time(snapshot: Snapshot) -> Decision:
    return decide(snapshot)
