"""The Ray actor that a DC or cluster actor lives in."""

import asyncio
import logging
from collections.abc import Callable
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ray
from ray.exceptions import RayError

from ...actors.config import Config
from ...actors.net.ray_calls import RayTransport
from ...actors.net.wiring import Wiring
from ...actors.net.world import tune_for_messages
from ...model.errors import Error
from .memory import keep_giving_back

if TYPE_CHECKING:
    from ...actors.dc.actor import DCActor


class Shell:
    """Ray runs this constructor again after a crash, so it never creates a DC's data: only `start` may."""

    def __init__(
        self,
        name: str,
        config: Config,
        wiring: Wiring,
        store: Path,
        labels: dict[str, str] | None,
        has_data: bool,
        on_roster: Callable[[Config], None] | None = None,
    ) -> None:
        """A DC's host gives `on_roster`. Nobody else starts that DC's cluster actors."""
        self.actor: DCActor | None = None
        self._on_roster = on_roster
        self._name, self._config, self._wiring, self._store, self._labels = name, config, wiring, store, labels
        self._folder, self._has_data = store / "data" / name, has_data
        self.transport: Any = None
        self._failure: str | None = "it has not started"
        self._posts = set() if on_roster else set(config.sites)  # Those that need no starting from here.
        self._keep_booting()

    async def start(self, create: bool) -> str | None:
        """Why the actor cannot serve, if it cannot."""
        self._boot(create)
        return self._failure

    async def exchange(self, sender: str, frames: list[bytes]) -> list[bytes]:
        return await self._serving().exchange(sender, frames)

    async def poll(self, client: str) -> list[bytes]:
        return await self._serving().poll(client)

    def _serving(self) -> RayTransport:
        if self._failure:
            raise Error(self._failure)
        return self.transport

    def _keep_booting(self) -> None:
        """What stops it, such as the last process's lock on the data, may pass."""
        # In a store that is being made, a DC with no folder waits for `start`, or it would take its data for lost.
        if self._has_data or self._name not in self._config.topology.names or self._folder.exists():
            self._boot(create=False)
        if self._failure:
            asyncio.get_running_loop().call_later(1, self._keep_booting)

    def _boot(self, create: bool) -> None:
        if not self._failure:
            return
        name, config, world = self._name, self._config, self._wiring.world()
        try:
            if name in config.topology.names:  # Each kind is spared the other's imports.
                from ...actors.dc.actor import DCActor

                self.actor = DCActor(name, config, world, self._folder, create=create, on_roster=self._follow)
            else:
                from ...actors.cluster.post import ClusterPost
                from .ray_planner import RayPlanner

                ClusterPost(name, config, world, RayPlanner)
        except (Error, OSError) as error:
            self._failure = str(error)
            return
        self.transport, self._failure = world.transport, None
        if not self._on_roster:  # A host has opened the log.
            log_to(self._store / "logs" / f"{name.replace(':', '-')}.log")
        tune_for_messages()
        keep_giving_back(lambda: self.actor is not None and self.actor.is_loading)

    def _follow(self, config: Config) -> None:
        if self._on_roster:
            self._on_roster(config)
        self._start_posts(config)

    def _start_posts(self, config: Config) -> None:
        """The cluster actors that a roster moves to this DC. Ray may be slow to answer, so not on the event loop."""

        def start(name: str) -> None:
            try:
                start_actor(
                    Shell, name, self._wiring, self._labels, name, config, self._wiring, self._store, self._labels, True
                )
            except (RayError, ValueError):
                self._posts.discard(name)
                logging.getLogger("geolayer").exception("%s could not start %s", self._name, name)

        for name in set(config.clusters_at(config.topology.index(self._name))) - self._posts:
            self._posts.add(name)
            asyncio.get_running_loop().run_in_executor(None, start, name)


def start_actor(cls: type, name: str, wiring: Wiring, labels: dict[str, str] | None, *args: Any) -> Any:
    """Unless it is there already."""
    actor: Any = ray.remote(cls)
    return actor.options(
        name=name,
        namespace=wiring.namespace,
        get_if_exists=True,
        lifetime="detached",
        num_cpus=0,
        max_restarts=-1,
        max_concurrency=10_000,
        label_selector=labels,
        enable_task_events=False,
    ).remote(*args)


def log_to(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # A full disk must not keep reads from being served. Ray's own log has the same lines.
    handler = RotatingFileHandler(path, maxBytes=2**22, backupCount=1, delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("geolayer").addHandler(handler)
