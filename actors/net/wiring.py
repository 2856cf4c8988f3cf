"""How the processes of a running store reach its actors."""

import time
from dataclasses import dataclass
from random import Random

from ..config import Config
from .sockets import SocketTransport
from .world import World


@dataclass(frozen=True)
class Wiring:
    namespace: str  # Of the actors' names on Ray.
    socket_folder: str | None  # Where they all share a machine.

    def world(self, config: Config) -> World:
        if self.socket_folder:
            return World(SocketTransport(self.socket_folder, config), time.time, Random())
        from .ray_calls import ray_world

        return ray_world(self.namespace, config)
