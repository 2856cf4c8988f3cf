"""The roster as `status` tells it, with what is wrong and what would cure it."""

from collections.abc import Iterator
from typing import Any

from ...actors.config import Config
from ...actors.membership import State
from ...actors.net.operator import Stats
from ...model.topology import members


def roster_status(config: Config, stats: Stats) -> dict[str, Any]:
    roster, names = config.roster, config.topology.names
    seats = dict(zip(names, roster.seats, strict=False))
    return {
        "roster": {name: seat.state.value for name, seat in seats.items()},
        "era": roster.era,
        "lost": [names[dc] for dc in members(roster.retired)],
        "fail_over_after_s": config.silence_s if takes_over(config) else 0,
        "backups": {name: names[seat.backup] for name, seat in seats.items() if seat.backup is not None},
        "uncovered": [names[dc] for dc in members(uncovered(config))],
        "heirs": {name: names[roster.stand_in(dc)] for dc, name in enumerate(seats) if roster.stand_in(dc) != dc},
        "takeovers": len(roster.takeovers),
        "lodgers": sum(each.get("lodgers", 0) for each in stats.values() if each),
    }


def takes_over(config: Config) -> bool:
    return config.automatic and config.fail_over_after_s != 0


def uncovered(config: Config) -> int:
    """The homes that should have a complete backup, and do not."""
    seats = config.roster.seats
    return sum((not seats[dc].covered) << dc for dc in members(config.roster.serving)) * (
        config.topology.min_copies > 1
    )


def roster_warnings(config: Config, stats: Stats) -> list[str]:
    return [
        warning
        for dc, name in enumerate(config.topology.names[: len(config.roster.seats)])
        for warning in _of_dc(config, dc, stats.get(name))
    ]


def _of_dc(config: Config, dc: int, stats: dict[str, Any] | None) -> Iterator[str]:
    names, seat = config.topology.names, config.roster.seats[dc]
    name, give_up = names[dc], f"`geolayer failover STORE {names[dc]}`"
    if config.roster.stranded >> dc & 1:
        yield f"{name} was given up, and its items have no new home yet; run {give_up} to its end"
    elif seat.serving and seat.state == State.AWAY:
        if seat.heir is None:
            yield f"{name} is away with no complete backup, so its items wait for it; {give_up} would lose some"
        elif not config.live >> seat.heir & 1:
            yield f"{name} and its backup {names[seat.heir]} are both away, so its items wait for one of them"
        elif not takes_over(config):
            yield f"{name} is away, and its items wait for it; {give_up} gives them to {names[seat.heir]}"
    elif uncovered(config) >> dc & 1:
        filling = "it has no backup" if seat.backup is None else f"its backup {names[seat.backup]} is being filled"
        yield f"{name} could not be succeeded now, as {filling}"
    if stats is None:
        return
    if stats["trouble"]:
        yield stats["trouble"]
    elif not stats["leased"] and not seat.leaving:
        yield f"{name} holds no lease, as it has not heard from a majority; it serves only session reads"
    if stats["sealed"]:
        why = f": {stats['stuck']}" if stats["stuck"] else ", and they are on their way to a DC that may"
        yield f"{stats['sealed']:,} items are unavailable, as residency rules do not let {name} store them{why}"
    if seat.leaving:
        yield f"{name} is retiring, with {stats['vertices']:,} vertices still to hand over"
