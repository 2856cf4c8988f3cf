"""How the processes of a running store reach its actors."""

import time
from dataclasses import dataclass
from random import Random

from .sockets import SocketTransport
from .world import World


@dataclass(frozen=True)
class Wiring:
    namespace: str  # Of the actors' names on Ray.
    socket_folder: str | None  # Where they all share a machine.

    def world(self) -> World:
        if self.socket_folder:
            return World(SocketTransport(self.socket_folder), time.time, Random())
        from .ray_calls import ray_world

        return ray_world(self.namespace)
