"""Policies that choose homes. Each maps `Users` and `Settings` to a `Layout`, and is one line in `POLICIES`."""

from importlib import import_module
from typing import TYPE_CHECKING

from ...model.errors import InvalidInput, unknown

if TYPE_CHECKING:
    from .problem import HomePolicy

# Each paper minimises its own part of the bill.
COSPLAY = ("storage_usd", "traffic_usd", "redistribution_usd")
TAMER = ("traffic_usd",)
GP = ("storage_usd",)

# A policy's module is imported when it is asked for, since several bring in numba.
POLICIES = {
    "cosplay": (".cosplay:cosplay", COSPLAY),
    "tamer": (".tamer:tamer", TAMER),
    "gp": (".gp:gp", GP),
    "cover": (".cover:cover", GP),
    "greedy": (".simple:greedy", COSPLAY),
    "random": (".simple:random", COSPLAY),
    "spar": (".spar:spar", COSPLAY),
    "metis": (".metis:metis", COSPLAY),
    "genetic": (".genetic:genetic", GP),
    "k-random": (".simple:k_random", GP),
    "random-count": (".simple:random_count", GP),
    "k-nearest": (".simple:k_nearest", GP),
    "friend-based": (".simple:friend_based", GP),
    "full": (".simple:full", GP),
}


def load_policy(name: str) -> tuple["HomePolicy", tuple[str, ...]]:
    """A policy, and the fields of a `Bill` that make up its objective."""
    if name not in POLICIES:
        raise InvalidInput(unknown("policy", name, POLICIES))
    path, objective = POLICIES[name]
    module, function = path.split(":")
    return getattr(import_module(module, __name__), function), objective
