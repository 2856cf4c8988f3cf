"""A place in the layer tree, which the roster fills, reshapes and empties."""

from collections.abc import Callable

from ..config import Config
from ..membership import Roster
from ..meter import Meter
from ..net.node import Node
from ..net.world import World
from .actor import ClusterActor
from .epochs import Planner


class ClusterPost:
    """Its actor is soft state, so a roster that changes the tree or the backups simply gets a fresh one."""

    def __init__(self, name: str, config: Config, world: World, new_planner: Callable[[], Planner]) -> None:
        self._name, self._world, self._new_planner, self._planner = name, world, new_planner, new_planner()
        self._fill(config, Meter())

    def close(self) -> None:
        self.node.close()

    def _fill(self, config: Config, meter: Meter) -> None:
        """With no place in the tree, it only waits to hear of a roster that gives it one."""
        name, self.config = self._name, config
        if name != config.tree.name:  # The root's may hold a process.
            self._planner = self._new_planner()
        self.actor = ClusterActor(name, config, self._world, self._planner) if name in config.sites else None
        self.node = self.actor.node if self.actor else Node(name, self._world, config)
        self.node.meter.update(meter)
        self.node.adopt = self._adopt
        if self.actor is None:
            self.node.excuse = f"{name} has no place in the layer tree"

    def _adopt(self, roster: Roster) -> None:
        config = self.config.under(roster)
        if _shape(config) != _shape(self.config):
            self.node.close()
            self._fill(config, self.node.meter)


def _shape(config: Config) -> object:
    return config.tree, [seat.backup for seat in config.roster.seats]
