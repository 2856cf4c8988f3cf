"""Policies that place copies. Each is a function from a `View` to a `Proposal`, and one line in `POLICIES`."""

from importlib import import_module
from typing import TYPE_CHECKING, cast

from ...model.errors import InvalidInput, unknown

if TYPE_CHECKING:
    from ..view import Policy

DEFAULT = "adaptive"

# A policy's module is imported when it is asked for, since several bring in scipy or numba.
POLICIES = {
    "adaptive": ".adaptive:adaptive",
    "geolayer": ".geolayer:geolayer",
    "exact": ".exact:exact",
    "home": ".simple:home",
    "full": ".simple:full",
    "hubs": ".simple:hubs",
    "busy-hubs": ".simple:busy_hubs",
    "cache": ".reactive:cache",
    "ttl": ".reactive:ttl",
    "random-3": ".three:random_3",
    "top-3": ".three:top_3",
    "adp": ".adp:adp",
    "dcd": ".dcd:dcd",
}

# These act on each request as well as in epochs, so they need a running or simulated store.
LIVE_ONLY = ("cache", "ttl")

# These want no copy far from where requests go, so a live store may show them only that part of its graph.
DEMAND_LED = ("adaptive", "home", "cache", "ttl")


def load_policy(name: str) -> "Policy":
    """A built-in policy by name, or a user's by its dotted path, as `package.module.function`."""
    path = POLICIES.get(name, name)
    module, _, function = path.rpartition(":" if ":" in path else ".")
    if not module or (name not in POLICIES and module.startswith(".")):
        raise InvalidInput(f"{unknown('policy', name, POLICIES)}; or give your own as module.function")
    try:
        policy = getattr(import_module(module, __name__), function)
    except Exception as error:
        raise InvalidInput(f"cannot load the policy {name!r}: {error}; check that it is on PYTHONPATH") from error
    if not callable(policy):
        raise InvalidInput(f"the policy {name!r} is not a function from a View to a Proposal")
    return cast("Policy", policy)
