"""A whole store in this process, on virtual time."""

import asyncio
from pathlib import Path
from random import Random

from ...actors.cluster.actor import ClusterActor
from ...actors.cluster.planner import Decision, Snapshot, decide
from ...actors.config import Config
from ...actors.dc.actor import DCActor
from ...actors.net.node import Node
from ...actors.net.virtual import VirtualNetwork
from ...actors.net.world import World
from ..client.session import Session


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
