"""The Ray actor that a DC or cluster actor lives in."""

import asyncio
import logging
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...actors.config import Config
from ...actors.net.ray_calls import RayTransport
from ...actors.net.wiring import Wiring
from ...actors.net.world import quieten_collector
from ...model.errors import Error

if TYPE_CHECKING:
    from ...actors.cluster.epochs import Planner


class Shell:
    """Ray runs this constructor again after a crash, so it never creates a DC's data: only `start` may."""

    def __init__(self, name: str, config: Config, wiring: Wiring, store: Path, planner: "Planner | None") -> None:
        self._name, self._config, self._wiring, self._store = name, config, wiring, store
        self._planner = planner  # For a cluster actor. A DC is spared its imports.
        self._transport: Any = None
        self._failure: str | None = "it has not started"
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
        return self._transport

    def _keep_booting(self) -> None:
        """What stops it, such as the last process's lock on the data, may pass."""
        self._boot(create=False)
        if self._failure:
            asyncio.get_running_loop().call_later(1, self._keep_booting)

    def _boot(self, create: bool) -> None:
        if not self._failure:
            return
        name, config, world = self._name, self._config, self._wiring.world(self._config)
        try:
            if self._planner is None:
                from ...actors.dc.actor import DCActor

                DCActor(name, config, world, self._store / "data" / name, create=create)
            else:
                from ...actors.cluster.actor import ClusterActor

                ClusterActor(name, config, world, self._planner)
        except (Error, OSError) as error:
            self._failure = str(error)
            return
        self._transport, self._failure = world.transport, None
        _log_to(self._store / "logs" / f"{name.replace(':', '-')}.log")
        quieten_collector()


def _log_to(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # A full disk must not keep reads from being served. Ray's own log has the same lines.
    handler = RotatingFileHandler(path, maxBytes=2**22, backupCount=1, delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("geolayer").addHandler(handler)
