"""The first frame each way on a DC's port, and what two DCs must agree on.

Both frames are maps, so a release can add fields that an older one skips, and still be told why it is refused.
"""

from dataclasses import fields, replace

from msgspec import Struct

from ...model.topology import Topology
from ..net.node import WIRE_VERSION

VERSIONS = WIRE_VERSION, WIRE_VERSION  # The oldest and the newest that this release speaks.


class Accord(Struct, frozen=True):
    """What must be the same at every DC of a store."""

    topology: Topology
    fail_over_after_s: float  # A lease is safe only if its holder and its grantors agree on its length.
    speedup: float


class Offer(Struct, frozen=True):
    """All of a greeting that every release understands."""

    versions: tuple[int, int]


class Greeting(Offer, frozen=True):
    sender: str = ""
    receiver: str | None = None  # None only asks the DC to describe itself.
    store: str | None = None
    accord: Accord | None = None  # From an actor.


class Welcome(Struct, frozen=True):
    version: int = 0
    refusal: tuple[str, str] | None = None  # An error's class, and what it says of the DC.
    description: bytes = b""


def common_version(ours: tuple[int, int], theirs: tuple[int, int]) -> int | None:
    newest = min(ours[1], theirs[1])
    return newest if newest >= max(ours[0], theirs[0]) else None


def site_of(address: str, names: tuple[str, ...]) -> str | None:
    """The DC that an actor runs in. A job's worker has its number, and any other actor's name ends in the DC's."""
    if address.startswith("job/"):
        return {str(dc): name for dc, name in enumerate(names)}.get(address.rpartition("/")[2])
    return name if (name := address.rpartition(":")[2]) in names else None


def disagreement(ours: Accord, theirs: Accord) -> str | None:
    """The first difference. Addresses may differ, and either end may know of DCs that were added."""
    count = min(len(ours.topology.dcs), len(theirs.topology.dcs))
    here, there = _facts(ours, count), _facts(theirs, count)
    return next(
        (f"{what} is {here[what]} there and {there[what]} here" for what in here if here[what] != there[what]), None
    )


def _facts(accord: Accord, count: int) -> dict[str, object]:
    """Of the first `count` DCs. The DCs' names come first, as what follows is known by their places."""
    topology, names = accord.topology, accord.topology.names[:count]
    facts: dict[str, object] = {"the list of DCs": ", ".join(names)}
    facts |= {name: getattr(topology, name) for name in ("min_copies", "layer_ms", "penalty_usd", "slo_target")}
    facts["residency"] = [replace(rule, dcs=rule.dcs & (1 << count) - 1) for rule in topology.residency]
    for a, dc in enumerate(topology.dcs[:count]):
        facts |= {f"{f.name} of {dc.name}": getattr(dc, f.name) for f in fields(dc) if f.name != "address"}
        for b in range(a):
            facts[f"rtt_ms between {names[b]} and {dc.name}"] = topology.rtt_ms[a][b]
            facts[f"mbps between {names[b]} and {dc.name}"] = topology.mbps[a][b]
    return facts | {"--fail-over-after": accord.fail_over_after_s, "--speedup": accord.speedup}
