"""The changes that make one roster from the last."""

from typing import Any

from msgspec.structs import replace

from ...model.topology import Topology, members
from ..membership import Roster, Seat, State, Takeover

IMPOSED_ERAS = 1000  # A roster that had no vote skips these, so that it outranks what a lost majority may have chosen.


class Draft:
    def __init__(self, roster: Roster, *, imposed: bool = False) -> None:
        self.era = roster.era + (IMPOSED_ERAS if imposed else 1)
        self.roster = self._base = roster

    def finished(self) -> Roster | None:
        """None if nothing changed."""
        return None if self.roster == self._base else replace(self.roster, era=self.era)

    def set(self, dc: int, **changes: Any) -> None:
        seats, seat = self.roster.seats, self.roster.seats[dc]._replace(**changes)
        if seat.covered or seat.vacant:
            seat = seat._replace(last_backup=None)
        elif seats[dc].covered:
            seat = seat._replace(last_backup=seats[dc].backup)
        self.roster = replace(self.roster, seats=(*seats[:dc], seat, *seats[dc + 1 :]))

    def take_over(self, dc: int, heir: int, *, whole: bool = True) -> None:
        """The heir's own backup lacks what it inherits, so it cannot be succeeded in turn until that is filled."""
        seat = self.roster.seats[dc]
        is_out = seat.state == State.RETIRED or (seat.leaving and not self.roster.relies_on(dc))
        state = State.RETIRED if is_out else State.AWAY
        self._stop_following(dc, keeps=state != State.RETIRED)
        self.set(dc, **Seat(state, seat.incarnation, vacant=True, since=self.era)._asdict())
        self.set(heir, covered=False, kept_at=None)
        self.give_slots(dc, heir)
        self.roster = replace(self.roster, takeovers=(*self.roster.takeovers, Takeover(self.era, dc, heir, whole)))

    def give_slots(self, dc: int, heir: int) -> None:
        self.roster = replace(self.roster, slots=tuple(heir if each == dc else each for each in self.roster.slots))

    def admit(self, dc: int, incarnation: int, backup: int | None, version_floor: int) -> None:
        """It starts empty, so any backup of it is complete."""
        self.roster = replace(self.roster, version_floor=max(self.roster.version_floor, version_floor))
        if incarnation != self.roster.seats[dc].incarnation:
            self._stop_following(dc, keeps=False)
        seat = Seat(State.JOINING, incarnation, since=self.era, backup=backup, covered=backup is not None)
        self.set(dc, **seat._asdict())

    def dismiss(self, dc: int) -> None:
        """Fence it off for good. Its items stay where they are until its backup takes over, or they are salvaged."""
        if self.roster.seats[dc].state != State.RETIRED:
            self._stop_following(dc, keeps=False)
            self.set(dc, state=State.RETIRED, since=self.era, leaving=False)

    def add(self, topology: Topology) -> None:
        if new := (Seat(State.JOINING, None, vacant=True),) * (len(topology.dcs) - len(self.roster.seats)):
            self.roster = replace(self.roster, seats=self.roster.seats + new, topology=topology)

    def begin_rebuilding(self, topology: Topology) -> None:
        for dc in members(self.roster.stranded):
            self.give_slots(dc, topology.nearest(dc, self.roster.serving))
        self.roster = replace(self.roster, rebuilding=True, rebuilt=self.era)

    def finish_rebuilding(self, topology: Topology) -> None:
        for dc in members(self.roster.stranded):
            self.take_over(dc, topology.nearest(dc, self.roster.serving), whole=False)
        self.roster = replace(self.roster, rebuilding=False)

    def _stop_following(self, dc: int, *, keeps: bool) -> None:
        """If it `keeps` its disk, it is still the heir of the homes that it covered, until they have another backup."""
        for home, seat in enumerate(self.roster.seats):
            if seat.next_backup == dc:
                self.set(home, next_backup=None)
            if seat.backup == dc:
                self.set(home, backup=None, covered=False, kept_at=dc if keeps and seat.covered else None)
            elif seat.kept_at == dc and not keeps:
                self.set(home, kept_at=None)
