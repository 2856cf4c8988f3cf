"""What an operator's options make of a store's settings, and which changes are refused."""

import math
import secrets
import time
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from ...actors.membership import State
from ...model.errors import InvalidInput, unknown
from ...model.formats.topology_file import Document, format_document, parse_topology, read_document
from ...model.topology import Residency, Topology
from ...policies.routing import ROUTERS
from ..settings import Settings, exists, read_settings

DEFAULT_TOPOLOGY = "global-8"
MIN_FAIL_OVER_S, MAX_FAIL_OVER_S = 1, 86_400
KEPT = ("wan", "router", "speedup", "epoch_s", "metrics_host", "metrics_port", "fail_over_after_s")  # As settings.


@dataclass(frozen=True)
class UpOptions:
    """What is None stays as the store has it."""

    topology: str | None = None
    address: str | None = None
    wan: str | None = None
    policy: str | None = None
    router: str | None = None
    speedup: float | None = None
    epoch_s: float | None = None
    metrics_host: str | None = None
    metrics_port: int | None = None
    fail_over_after_s: float | None = None
    dc: str | None = None
    tls: str | None = None
    listen: str | None = None


def settings_for(store: Path, options: UpOptions) -> Settings:
    if exists(store):
        settings = read_settings(store)
    elif store.exists() and (not store.is_dir() or any(path.name != "up.lock" for path in store.iterdir())):
        raise InvalidInput(f"{store} is not a store, and not an empty folder; choose another place")
    else:
        document = read_document(options.topology or DEFAULT_TOPOLOGY)
        parse_topology(document, options.topology or DEFAULT_TOPOLOGY)
        wan = "off" if options.address or options.dc else "emulate"
        settings = Settings(secrets.token_hex(6), document, time.time(), wan=wan)

    changes: dict[str, Any] = {name: getattr(options, name) for name in KEPT}
    if options.topology and not settings.has_data:
        changes["topology_document"] = read_document(options.topology)
        parse_topology(changes["topology_document"], options.topology)
    elif options.topology:
        changes["topology_document"] = document = in_order(store, settings, options.topology)
        if len(document["dc"]) > len(settings.topology.dcs) and not settings.dc:
            raise InvalidInput(f"{options.topology} changes the DCs of {store}; start it, and run `geolayer add`")
    if (seconds := options.fail_over_after_s) and not MIN_FAIL_OVER_S <= seconds <= MAX_FAIL_OVER_S:
        raise InvalidInput(
            f"--fail-over-after is {seconds}; give {MIN_FAIL_OVER_S} to {MAX_FAIL_OVER_S:,} seconds, or 0 for never"
        )
    for what, choices in (("wan", ("emulate", "off")), ("router", ROUTERS)):
        if changes[what] not in (None, *choices):
            raise InvalidInput(unknown(f"--{what}", changes[what], choices))
    for name, flag in (("speedup", "--speedup"), ("epoch_s", "--epoch")):
        if changes[name] is not None and not 0 < changes[name] < math.inf:
            raise InvalidInput(f"{flag} is {changes[name]}; it must be above zero")
    return replace(settings, **{name: value for name, value in changes.items() if value is not None})


def grown(store: Path | str, settings: Settings, source: str) -> Settings:
    """With the new DCs of another topology."""
    document = in_order(store, settings, source)
    seats, names = settings.roster.seats, [table["name"] for table in document["dc"]]
    if len(names) == len(seats) and all(seat.incarnation is not None or seat.state == State.RETIRED for seat in seats):
        raise InvalidInput(f"{source} has no DC that {store} has not had; one that was retired needs a new name")
    return replace(settings, topology_document=document)


def in_order(store: Path | str, settings: Settings, source: str, document: Document | None = None) -> Document:
    """A topology with the store's DCs first, as they are known by their places. Retired ones may be left out of it."""
    document, old = document or read_document(source), settings.topology
    given = parse_topology(document, source).names
    dropped = [name for name in old.names if name not in given]
    if serving := [name for name in dropped if name not in settings.lost]:
        raise InvalidInput(
            f"{source} changes the DCs of {store}, as it leaves out {', '.join(serving)}; to remove one,"
            " run `geolayer retire`; for other DCs altogether, export the store and import it into a new one"
        )
    names = [*old.names, *(name for name in given if name not in old.names)]
    last = settings.topology_document
    tables = {table["name"]: last.get("prices", {}) | table for table in last["dc"]}
    tables |= {table["name"]: table for table in document["dc"]}
    links = {frozenset(link["between"]): link for link in last.get("link", ())}
    unused = {"rtt_ms": 1000, "mbps": 1}
    kept = [
        links.get(frozenset(pair), {"between": list(pair)} | unused)
        for pair in combinations(names, 2)
        if set(pair) & set(dropped)
    ]
    document = document | {"dc": [tables[name] for name in names]}
    document |= {"link": [*document.get("link", ()), *kept]} if kept else {}
    new = parse_topology(document, source)

    def rules(topology: Topology) -> list[Residency]:
        return [replace(rule, dcs=rule.dcs & settings.roster.seated) for rule in topology.residency]

    if (new.min_copies, rules(new)) != (old.min_copies, rules(old)):
        raise InvalidInput(
            f"{source} changes the min_copies or residency rules of {store};"
            " for that, export the store and import it into a new one"
        )
    return document


def with_two_copies(topology: str | None, folder: Path) -> str:
    """A file in `folder` with this topology under `min_copies = 2`, for a temporary store that will lose a DC."""
    document = read_document(source := topology or DEFAULT_TOPOLOGY) | {"min_copies": 2}
    if len(parse_topology(document, source).dcs) < 3:
        raise InvalidInput(f"{source} has too few DCs for a majority to outlive one; it takes three")
    (path := folder / "two-copies.toml").write_text(format_document(document), encoding="utf-8")
    return str(path)
