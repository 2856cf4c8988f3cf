"""A whole store in this process, on virtual time."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from random import Random

from ...actors.cluster.actor import ClusterActor
from ...actors.cluster.planner import Decision, Snapshot, decide
from ...actors.cluster.post import ClusterPost
from ...actors.config import Config
from ...actors.dc.actor import DCActor
from ...actors.net.node import Node
from ...actors.net.virtual import SkewedClock, VirtualNetwork
from ...actors.net.world import World
from ..client.session import Session


class VirtualStore:
    """Every actor of a store, in this process. Its data is real LMDB, without the wait for the disk."""

    def __init__(self, config: Config, folder: Path, seed: int = 0) -> None:
        self.random = Random(seed)
        self.network = VirtualNetwork(self.random)
        self._running: dict[str, DCActor | ClusterPost] = {}
        self.clocks = defaultdict[str, SkewedClock](SkewedClock)  # By actor.
        self.latest = config  # Under the latest roster that any DC has had.
        self.on_roster: Callable[[Config], None] = lambda config: None  # Told whenever a DC has a roster.
        self._folder = folder
        self._posts: set[str] = set()  # The cluster actors that have been started, whether or not they run.
        self._client_count = 0
        self.restart(config, create=not (folder.exists() and any(folder.iterdir())))

    def __enter__(self) -> "VirtualStore":
        return self

    def __exit__(self, *exception: object) -> None:
        for name in list(self._running):
            self.crash(name)

    @property
    def actors(self) -> dict[str, DCActor | ClusterActor]:
        """Those that are running, and have a place in the store."""
        running = {name: each.actor if isinstance(each, ClusterPost) else each for name, each in self._running.items()}
        return {name: actor for name, actor in running.items() if actor}

    def start(self, name: str, *, create: bool = False) -> None:
        """With the config that the store was started with, as Ray would."""
        clock = self.clocks[name]
        world = World(self.network, clock.wall, self.random, clock.monotonic)
        if name in self.config.topology.names:
            on_roster = partial(self._follow, self.config.topology.index(name))
            self._running[name] = DCActor(
                name, self.config, world, self._folder / name, create=create, sync=False, on_roster=on_roster
            )
        else:
            self._posts.add(name)
            self._running[name] = ClusterPost(name, self.latest, world, lambda: _plan_in_no_time)

    def crash(self, name: str) -> None:
        self._running.pop(name).close()

    def restart(self, config: Config, *, create: bool = False) -> None:
        for name in list(self._running):
            self.crash(name)
        self.config, self.latest, self._posts = config, config, set(config.sites)
        for name in config.sites:
            self.start(name, create=create)

    def client(self) -> Node:
        self._client_count += 1
        clock = asyncio.get_running_loop().time
        return Node(f"client/{self._client_count}", World(self.network, clock, self.random, clock))

    def session(self, dc: int, token: str | None = None) -> Session:
        return Session(self.client(), self.config, dc, token)

    def data_file(self, name: str) -> Path:
        return self._folder / name / "data.mdb"

    def cut(self, senders: Collection[int], receivers: Collection[int], seconds: float) -> None:
        """Lose what the actors of some DCs send to others, until they restart."""
        for name, actor in self._running.items():
            if self.latest.site_of(name) in senders:
                actor.node.wan.cut(receivers, seconds)

    def _follow(self, dc: int, config: Config) -> None:
        self.latest = max(self.latest, config, key=lambda each: each.roster.era)
        self.on_roster(config)
        for name in config.clusters_at(dc):
            if name not in self._posts:
                self.start(name)


async def _plan_in_no_time(snapshot: Snapshot) -> Decision:
    return decide(snapshot)
