"""Giving up DCs for good. Each is succeeded by its backup if that is complete, and salvaged from its copies if not.

Invariant: it is called lossless only if the roster records that a complete backup took over, and no body is missing.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ...actors.config import Config
from ...actors.membership import Roster, State
from ...actors.messages.roster import Impose
from ...actors.net.deadline import gather
from ...actors.net.operator import Operator, Stats
from ...actors.roster.draft import Draft
from ...model.errors import InvalidInput, Unavailable
from ...model.topology import members
from .amendments import amend, unsteady, until
from .salvage import salvage


@dataclass(frozen=True)
class Recovered:
    vertices: int  # Given a new home.
    edges: int
    edges_dropped: int  # Those that lost an end, or that a residency rule keeps from their source's new home.
    lossless: bool  # If not, the items that had no copy are gone, and nothing that is left says how many they were.


async def give_up(operator: Operator, dcs: int) -> Recovered:
    """It can be run again after an interruption, and stops no write elsewhere unless it has to salvage."""
    await _dismiss(operator, dcs)
    salvaged: list[tuple[int, int, int]] = []
    while True:
        stats = await until(operator, partial(_awaited, operator))
        roster = operator.config.roster
        is_unfinished = any(each and each.get("recovering") and each["era"] == roster.era for each in stats.values())
        if not (roster.stranded or roster.rebuilding or is_unfinished):
            break
        salvaged.append(await _rebuild(operator))
    stats = await until(operator, partial(_tidying, operator))
    with suppress(Unavailable):  # Bodies that are still missing once nothing more happens may be nowhere.
        stats = await until(
            operator, lambda stats: "bodies are missing" if _sealed(stats) else None, stalled_silences=1
        )
    names, last = operator.config.topology.names, {each.dc: each for each in operator.config.roster.takeovers}
    inherited = [
        heir["inherited"][names[dc]]
        if dc in last and last[dc].whole and (heir := stats.get(names[last[dc].heir]))
        else (0, 0)
        for dc in members(dcs)
    ]
    vertices, edges = (sum(each[kind] for each in (*salvaged, *inherited)) for kind in range(2))
    lossless = not (salvaged or _sealed(stats)) and all(
        _passed_on_whole(operator.config.roster, dc) for dc in members(dcs)
    )
    return Recovered(vertices, edges, sum(each[2] for each in salvaged), lossless)


def _sealed(stats: Stats) -> int:
    return sum(each.get("sealed", 0) for each in stats.values() if each)


def _passed_on_whole(roster: Roster, dc: int) -> bool:
    """Through every heir that its items have had since."""
    if not (era := roster.last_takeover(dc)):
        return roster.seats[dc].incarnation is None  # It never joined.
    for takeover in roster.takeovers:
        if takeover.dc == dc and takeover.era >= era:
            if not takeover.whole:
                return False
            dc = takeover.heir
    return True


async def _dismiss(operator: Operator, dcs: int) -> None:
    """With no majority left to vote, the others must all be there, so that none can go on under another roster."""
    standings, config = await operator.refresh(), operator.config
    roster, names = config.roster, config.topology.names
    if not roster.serving & ~dcs:
        raise InvalidInput("no DC that has items would be left; those that were succeeded cannot take over")
    present = {dc for dc, standing in standings.items() if standing.votes and not dcs >> dc & 1}
    absent = [dc for dc in roster.voters if dc not in present and not dcs >> dc & 1]
    needs_salvage = any(roster.seats[dc].serving and not _has_heir(roster, dc, dcs) for dc in members(dcs))
    if len(present) < roster.majority or needs_salvage:
        succeeded = [dc for dc in absent if len(present) >= roster.majority and _will_pass(config, dc, dcs)]
        if missing := [names[dc] for dc in absent if dc not in succeeded]:
            raise Unavailable(_cannot_do_without(missing))

    def dismiss(draft: Draft) -> None:
        for dc in members(dcs):
            draft.dismiss(dc)
        for dc in members(draft.roster.serving) if not draft.roster.live else ():
            draft.set(dc, state=State.JOINING)

    if len(present) < roster.majority:
        dismiss(draft := Draft(roster, imposed=True))
        if sum(dcs >> dc & 1 for dc in roster.voters) >= roster.majority:  # They may have gone on by themselves.
            for dc in members(draft.roster.stranded):
                draft.set(dc, covered=False, kept_at=None)
        if imposed := draft.finished():
            await gather(*(operator.ask(dc, Impose(imposed), timeout_s=10) for dc in sorted(present)))
    await amend(operator, dismiss)


def _has_heir(roster: Roster, dc: int, given_up: int) -> bool:
    heir = roster.seats[dc].heir
    return heir is not None and not given_up >> heir & 1


def _will_pass(config: Config, dc: int, given_up: int) -> bool:
    """Whether the store will get on without a DC that is away."""
    is_succeeded = config.automatic and config.fail_over_after_s != 0 and _has_heir(config.roster, dc, given_up)
    return config.roster.seats[dc].vacant or is_succeeded


def _awaited(operator: Operator, stats: Stats) -> str | None:
    config = operator.config
    roster, names = config.roster, config.topology.names
    heirs = {dc: roster.seats[dc].heir for dc in members(roster.stranded)}
    if not roster.rebuilding:
        for dc, heir in heirs.items():
            if heir is not None:
                return (
                    f"{names[dc]} is fenced off, and its backup {names[heir]} has yet to take over. Bring {names[heir]}"
                    " back, and it will by itself; or if it is gone too, give it up as well and lose what only they had"
                )
    missing = [names[dc] for dc in members(roster.serving) if not (each := stats.get(names[dc])) or each["trouble"]]
    return _cannot_do_without(missing) if missing and (heirs or roster.rebuilding) else None


def _tidying(operator: Operator, stats: Stats) -> str | None:
    config = operator.config
    present = {name: each for name, each in stats.items() if each and not each.get("trouble")}
    return unsteady(
        config,
        {
            name: each
            for dc, name in enumerate(config.topology.names)
            if config.live >> dc & 1 and (each := present.get(name))
        },
    )


def _cannot_do_without(names: list[str]) -> str:
    return f"this failover needs {', '.join(names)}; bring that back, or if it is gone for good, give it up as well"


async def _rebuild(operator: Operator) -> tuple[int, int, int]:
    topology, before = operator.config.topology, operator.config.roster.era

    def begin(draft: Draft) -> None:
        if draft.roster.rebuilt <= before:  # Begun afresh, so that an interrupted run's late orders are refused.
            draft.begin_rebuilding(topology)

    await amend(operator, begin)
    begun = operator.config.roster
    await until(operator, lambda stats: None if _all_have(operator, stats) else "a DC has yet to stop taking writes")
    counts = await salvage(operator)

    def finish(draft: Draft) -> None:
        if draft.roster.rebuilt == begun.rebuilt and draft.roster.rebuilding:
            if (draft.roster.stranded, draft.roster.serving) != (begun.stranded, begun.serving):
                raise Unavailable("another DC was given up meanwhile; run `geolayer failover` again")
            draft.finish_rebuilding(topology)

    await amend(operator, finish)
    return counts


def _all_have(operator: Operator, stats: Stats) -> bool:
    roster, names = operator.config.roster, operator.config.topology.names
    return all((each := stats.get(names[dc])) and each["era"] >= roster.rebuilt for dc in members(roster.serving))
