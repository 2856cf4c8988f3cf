"""An operator's changes to the roster: adding DCs, retiring one, and waiting for the store to follow."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from ...actors.config import Config
from ...actors.membership import Roster, State
from ...actors.messages.roster import Propose
from ...actors.net.deadline import Deadline
from ...actors.net.operator import Operator, Stats
from ...actors.roster.draft import Draft
from ...model.errors import Error, InvalidInput, Unavailable
from ...model.topology import Topology, members

POLL_S = 0.25
STALLED_SILENCES = 6  # How long a wait may see no progress, in the time that leads to a takeover.


async def amend(operator: Operator, change: Callable[[Draft], None]) -> None:
    """Have a majority agree to `change`. It is made again on each newer roster, until it changes nothing."""
    deadline = Deadline(STALLED_SILENCES * operator.config.silence_s)
    while True:
        standings, roster = await operator.refresh(), operator.config.roster
        change(draft := Draft(roster))
        if (wanted := draft.finished()) is None:
            return
        if voters := [dc for dc in roster.voters if dc in standings and wanted.serving >> dc & 1]:
            with suppress(Unavailable):
                await operator.ask(operator.node.world.random.choice(voters), Propose(wanted), timeout_s=10)
        await deadline.pause(f"the roster cannot change without {roster.majority} of its {len(roster.voters)} DCs")


async def add_dcs(operator: Operator, topology: Topology) -> None:
    """Give seats to the DCs at the end of `topology`. Each joins by itself once it runs."""
    await amend(operator, lambda draft: draft.add(topology))


async def retire_dc(operator: Operator, dc: int) -> None:
    """Have a DC give all its items away, and return once it is out and every other is covered without it."""
    standings, config = await operator.refresh(), operator.config
    name, roster = config.topology.names[dc], config.roster
    if roster.serving >> dc & 1 and (dc not in standings or standings[dc].lasting):
        raise Unavailable(f"{name} does not serve; start it, or give it up with `geolayer failover`")

    def leave(draft: Draft) -> None:
        if draft.roster.seats[dc].leaving or draft.roster.retired >> dc & 1:
            return
        _check_room_without(operator.config.topology, draft.roster, dc)
        if any(seat.kept_at == dc for seat in draft.roster.seats):
            raise Unavailable(f"{name} has the only backup of a DC that is away; retire it once that one is back")
        if draft.roster.seats[dc].serving:
            draft.set(dc, leaving=True)
        else:
            draft.dismiss(dc)

    def trouble(stats: Stats) -> str | None:
        if operator.config.roster.seats[dc].state == State.RETIRED:
            return unsteady(operator.config, stats)
        if stuck := (stats.get(name) or {}).get("stuck"):
            raise InvalidInput(f"{name} stays, as {stuck}")
        if not operator.config.roster.seats[dc].leaving:
            raise Unavailable(f"{name} was lost and succeeded before it was done; retire it again")
        return f"{name} is still handing its items over; it goes on by itself, and `geolayer status` shows how far"

    await amend(operator, leave)
    try:
        await until(operator, trouble)
    except InvalidInput:
        await amend(operator, lambda draft: draft.set(dc, leaving=False))
        raise


def check_enough(topology: Topology, leaving: int, left: int) -> None:
    if left.bit_count() < topology.min_copies:
        names = ", ".join(topology.names[dc] for dc in members(leaving))
        raise InvalidInput(f"without {names}, too few DCs would be left to keep min_copies = {topology.min_copies}")


def _check_room_without(topology: Topology, roster: Roster, dc: int) -> None:
    """DCs that are away do not count, as they may never be back."""
    check_enough(topology, 1 << dc, left := roster.staying & ~(1 << dc))
    for number, rule in enumerate(topology.residency, 1):
        if rule.dcs >> dc & 1 and (rule.dcs & left).bit_count() < topology.min_copies:
            raise InvalidInput(f"without {topology.names[dc]}, residency rule {number} would have too few members")


async def until(
    operator: Operator,
    trouble: Callable[[Stats], str | None],
    *,
    poll_s: float = POLL_S,
    stalled_silences: float = STALLED_SILENCES,
) -> Stats:
    """Wait until there is no `trouble`, for as long as the store makes progress."""
    loop, seen, seen_at = operator.node.loop, None, 0.0
    while why := trouble(stats := await operator.stats()):
        progress = (
            operator.config.roster.era,
            [each and (each.get("vertices"), each.get("sealed"), each.get("swept")) for each in stats.values()],
        )
        if progress != seen:
            seen, seen_at = progress, loop.time()
        elif loop.time() - seen_at > stalled_silences * operator.config.silence_s:
            raise Unavailable(why)
        await asyncio.sleep(poll_s)
    return stats


async def until_serving(operator: Operator) -> None:
    """Wait for DCs that have just started. The store can do without those that a majority can succeed."""
    patience = Deadline(min(2 * operator.config.silence_s + 10, 60))
    while True:
        standings, config = await operator.refresh(), operator.config
        troubles = {dc: each for dc, each in standings.items() if each.trouble and not config.lost >> dc & 1}
        lasting = [each.trouble for each in troubles.values() if each.lasting and not config.automatic]
        voteless = [each.trouble for each in troubles.values() if not each.votes]
        if lasting:
            raise Error(lasting[0])
        if voteless and sum(each.votes for each in standings.values()) < config.roster.majority:
            raise Error(
                f"the data of {', '.join(config.topology.names[dc] for dc in troubles)} is gone, damaged or old, and"
                " too few DCs are left to take over; restore their latest folders, or run `geolayer failover`"
            )
        is_hopeless = any(each.lasting for each in troubles.values()) or config.roster.rebuilding
        if is_hopeless or not patience.left_s or not unsteady(config, await operator.stats()):
            return
        await asyncio.sleep(POLL_S / 2)


def unsteady(config: Config, stats: Stats) -> str | None:
    """What is still to happen among the DCs that answer, if anything is."""
    for dc, (name, seat) in enumerate(zip(config.topology.names, config.roster.seats, strict=False)):
        if (each := stats.get(name)) is None:
            continue
        if each["trouble"]:
            return each["trouble"]
        if seat.state != State.MEMBER or each["tidying"] or not each["leased"]:
            return f"{name} is still catching up with the roster"
        if config.topology.min_copies > 1 and not seat.covered and config.live != 1 << dc:
            return f"the backup of {name} is still being filled"
    return None
