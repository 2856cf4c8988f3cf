"""What the next roster should be, given what the DCs say. A pure function: any DC may propose its result.

Invariant: a DC is succeeded only by one that has every change that ever left it. `covered` is set only on the home's
own word, given in the era that named that backup, and is cleared by whatever makes it untrue.
"""

from collections.abc import Callable, Mapping

from ...model.topology import members
from ..config import Config
from ..membership import Roster, State
from ..messages.roster import Vitals
from .draft import Draft


def next_roster(config: Config, heard: Mapping[int, Vitals], honours: Callable[[int], bool]) -> Roster | None:
    """`heard` is what DCs have said lately, in this era. `honours` says whether a DC may still hold a lease."""
    return _Steering(config, heard, honours).decide()


class _Steering:
    def __init__(self, config: Config, heard: Mapping[int, Vitals], honours: Callable[[int], bool]) -> None:
        self._config, self._heard, self._honours = config, heard, honours
        self._draft = Draft(config.roster)
        voters = config.roster.voters
        self._witnesses = {dc: each for dc, each in heard.items() if voters.get(dc) == each.mark.incarnation}

    @property
    def _now(self) -> Roster:
        return self._draft.roster

    def decide(self) -> Roster | None:
        roster = self._config.roster
        if len(self._witnesses) < roster.majority:
            return None
        for dc in members(roster.serving):
            self._note_presence(dc)
        for dc, seat in enumerate(roster.seats):
            if roster.rebuilding:
                break
            if seat.vacant:
                self._admit(dc)
            else:
                self._succeed(dc)
        for dc in members(roster.serving & self._now.serving):
            self._back_up(dc)
        live = [self._now.seats[dc] for dc in members(self._now.live)]
        if self._now == roster and all(
            seat.next_backup is None and seat.covered == (seat.backup is not None) for seat in live
        ):
            for dc in members(roster.live):
                self._draft.set(dc, state=State.MEMBER)
        return self._draft.finished()

    def _most(self, dc: int, mask: Callable[[Vitals], int]) -> bool:
        return sum(mask(each) >> dc & 1 for each in self._witnesses.values()) >= self._config.roster.majority

    def _is_steady(self, dc: int) -> bool:
        return dc in self._heard and (
            not self._config.automatic or self._most(dc, lambda each: each.steady | 1 << each.dc)
        )

    def _note_presence(self, dc: int) -> None:
        if self._now.seats[dc].state == State.AWAY:
            if dc in self._witnesses and self._is_steady(dc):
                self._draft.set(dc, state=State.JOINING)
        elif self._config.automatic and self._most(dc, lambda each: each.silent) and self._now.live != 1 << dc:
            self._draft.set(dc, state=State.AWAY)

    def _succeed(self, dc: int) -> None:
        config, seat = self._config, self._now.seats[dc]
        gone = config.automatic and config.fail_over_after_s != 0 and self._most(dc, lambda each: each.gone)
        resigned = seat.leaving and dc in self._witnesses and self._witnesses[dc].readiness.resigned
        if not (gone or resigned or seat.state == State.RETIRED) or (heir := seat.heir) is None:
            return
        heir_is_well = heir in self._witnesses and (config.live & self._now.live) >> heir & 1
        if heir_is_well and not self._witnesses[heir].readiness.resigned and not self._honours(dc):
            self._draft.take_over(dc, heir)

    def _admit(self, dc: int) -> None:
        """Joining empties its disk, which must not be the last trace of what it had."""
        roster = self._config.roster
        if roster.seats[dc].state == State.RETIRED or not self._is_steady(dc):
            return
        if roster.seats[dc].incarnation == self._heard[dc].mark.incarnation and self._is_last_trace(dc):
            return
        # Others' records may still count it among their holders.
        present = [each for each in members(roster.live) if each in self._witnesses]
        if all(self._witnesses[each].readiness.tidied == roster.era for each in present):
            choices = self._candidates(dc, self._heard[dc]) if self._config.topology.min_copies > 1 else 0
            backup = self._config.topology.nearest(dc, choices) if choices else None
            floor = max(each.version_floor for each in self._heard.values())
            self._draft.admit(dc, self._heard[dc].mark.incarnation, backup, floor)

    def _is_last_trace(self, dc: int) -> bool:
        """Of its heir's items or of a home's that it backed up. A home that needs it as its backup gets it."""
        roster = self._config.roster
        return any(
            not (seat.vacant or seat.covered or seat.kept_at == dc)
            and (home == roster.stand_in(dc) or seat.last_backup == dc)
            and not (home in self._witnesses and (seat.backup is None or not roster.live >> seat.backup & 1))
            for home, seat in enumerate(roster.seats)
        )

    def _candidates(self, dc: int, vitals: Vitals) -> int:
        """The DCs that it can reach and that will stay."""
        seats = self._now.seats
        reached = self._now.live & ~(vitals.silent if self._config.automatic else 0) & ~(1 << dc)
        return sum(1 << each for each in members(reached) if not seats[each].leaving)

    def _back_up(self, dc: int) -> None:
        config, seat, vitals = self._config, self._now.seats[dc], self._witnesses.get(dc)
        if vitals is None:  # Its backup may be all that is left of it.
            return
        if config.topology.min_copies == 1 and not seat.leaving:
            self._draft.set(dc, backup=None, covered=False, next_backup=None)
            return
        tidied, filled = vitals.readiness.tidied, vitals.readiness.filled
        if len(self._now.takeovers) > len(config.roster.takeovers):
            filled = 0  # It said so before whatever it is about to inherit.
        choices = sum(
            1 << each for each in members(self._candidates(dc, vitals)) if self._now.seats[each].since <= max(tidied, 0)
        )
        reliable = choices & vitals.steady if config.automatic else choices
        best = config.topology.nearest(dc, reliable or choices) if choices else None

        backup, silent = seat.backup, vitals.silent if config.automatic else 0
        if backup is None or not (self._now.live & ~silent) >> backup & 1:
            if best is not None:
                self._draft.set(dc, backup=best, covered=False, next_backup=None, kept_at=None)
        elif not seat.covered:
            self._draft.set(dc, covered=bool(filled >> backup & 1))
        elif best is None or not reliable or not self._is_better(dc, best, backup):
            self._draft.set(dc, next_backup=None)
        elif seat.next_backup == best and filled >> best & 1:
            self._draft.set(dc, backup=best, covered=False, next_backup=None)
        else:
            self._draft.set(dc, next_backup=best)

    def _is_better(self, dc: int, candidate: int, backup: int) -> bool:
        rtt_ms = self._config.topology.rtt_ms[dc]
        return self._now.seats[backup].leaving or (rtt_ms[candidate], candidate) < (rtt_ms[backup], backup)
