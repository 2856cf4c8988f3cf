"""The roster: who is a member, who backs up whom, and who took over from whom.

It is one small value, agreed by a majority (`roster/register.py`) and never changed but by its successor, in the next
era. Every frame says its sender's era and brings a receiver that is behind up to date, so a message is never handled
under an older roster than it was sent under.
"""

from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from msgspec import Struct

from ..model.topology import Topology, members

ERA_BITS = 40  # A stamp's higher bits are the era in which it was given, so a later era's stamps exceed all before.


class State(StrEnum):
    MEMBER = "member"
    AWAY = "away"  # Silent. It backs up nobody and hosts no cluster actor.
    JOINING = "joining"  # It serves, and backups are still being filled.
    RETIRED = "retired"


class Seat(NamedTuple):
    """One DC's place in the roster."""

    state: State
    incarnation: int | None = 0  # Names its disk, and changes if that is lost or set back. None before it first joins.
    vacant: bool = False  # Nothing on its disk counts: another has taken over, or it has yet to join.
    since: int = 0  # The era in which it last joined, or was fenced off. Frames from before, to or from it, are void.
    backup: int | None = None  # The DC that must have each of its changes before anything else does.
    covered: bool = False  # Whether the backup has everything, so that it could take over.
    next_backup: int | None = None  # A better one, filled beforehand so that the switch is short.
    kept_at: int | None = (
        None  # A complete backup that was itself succeeded, and keeps this home's items if it returns.
    )
    leaving: bool = False
    last_backup: int | None = None  # The last that was complete, until one is again.

    @property
    def serving(self) -> bool:
        return not self.vacant and self.state != State.RETIRED

    @property
    def heir(self) -> int | None:
        """The DC that could take over with nothing lost."""
        return self.backup if self.covered else self.kept_at

    @property
    def followers(self) -> int:
        """The DCs that are sent all of its state."""
        return sum(1 << dc for dc in {self.backup, self.next_backup} if dc is not None)


class Takeover(NamedTuple):
    era: int
    dc: int
    heir: int
    whole: bool  # Whether the heir had everything. If not, the items were salvaged from their copies.


class Roster(Struct, frozen=True, array_like=True, dict=True):
    era: int
    seats: tuple[Seat, ...]
    slots: tuple[int, ...]  # The registrar of the ids that hash to each.
    takeovers: tuple[Takeover, ...] = ()
    rebuilding: bool = False  # An operator is salvaging a DC that had no complete backup, and nothing may be written.
    rebuilt: int = 0  # The era in which that last began. Frames from before it are void.
    topology: Topology | None = None  # Once DCs have been added.
    version_floor: int = 0  # For a DC that joins: no item that was collected before had a higher version.

    @classmethod
    def founding(cls, topology: Topology, lost: int = 0, *, empty: bool = True) -> "Roster":
        """A store's first roster. One that has data already starts with its backups still to fill."""
        live = topology.everywhere & ~lost

        def seat(dc: int) -> Seat:
            if lost >> dc & 1:
                return Seat(State.RETIRED, vacant=True)
            others = live & ~(1 << dc) if topology.min_copies > 1 else 0
            return (
                Seat(State.MEMBER, backup=topology.nearest(dc, others), covered=empty) if others else Seat(State.MEMBER)
            )

        return cls(lost.bit_count(), tuple(map(seat, range(len(topology.dcs)))), members(live))

    @cached_property
    def serving(self) -> int:
        """The DCs that are home to items, whether or not they answer."""
        return sum(seat.serving << dc for dc, seat in enumerate(self.seats))

    @cached_property
    def live(self) -> int:
        return sum((seat.serving and seat.state != State.AWAY) << dc for dc, seat in enumerate(self.seats))

    @cached_property
    def staying(self) -> int:
        """The DCs that can be given items."""
        return sum(1 << dc for dc in members(self.live) if not self.seats[dc].leaving)

    @cached_property
    def seated(self) -> int:
        return (1 << len(self.seats)) - 1 & ~self.retired

    @cached_property
    def retired(self) -> int:
        return sum((seat.state == State.RETIRED) << dc for dc, seat in enumerate(self.seats))

    @cached_property
    def stranded(self) -> int:
        """The DCs that were given up, and whose items have no new home yet."""
        return sum((not self.seats[dc].vacant) << dc for dc in members(self.retired))

    @cached_property
    def voters(self) -> dict[int, int]:
        """Each one's incarnation. A DC that was succeeded still votes, as long as it has the disk that it had."""
        return {
            dc: seat.incarnation
            for dc, seat in enumerate(self.seats)
            if seat.incarnation is not None and seat.state != State.RETIRED
        }

    @property
    def majority(self) -> int:
        return len(self.voters) // 2 + 1

    def resolve(self, dc: int, era: int) -> int:
        """Who now has what `dc` had in `era`. A DC that has joined again since has none of it."""
        for takeover in self.takeovers:
            if takeover.dc == dc and takeover.era > era:
                dc, era = takeover.heir, takeover.era
        return dc

    def home_at(self, dc: int, stamp: int) -> int:
        """Who now has what `dc` had when this stamp was given."""
        return self.resolve(dc, stamp >> ERA_BITS) if self.takeovers else dc

    def stand_in(self, dc: int) -> int:
        """`dc`, or while its seat is vacant, whoever took over."""
        seat = self.seats[dc]
        return self.resolve(dc, self.last_takeover(dc) - 1) if seat.vacant else dc

    def relies_on(self, dc: int) -> bool:
        """Whether `dc` has, or is being given, the second copy of some home's items."""
        return any(dc in (seat.backup, seat.kept_at) for seat in self.seats if not seat.vacant)

    def last_takeover(self, dc: int) -> int:
        return max((takeover.era for takeover in self.takeovers if takeover.dc == dc), default=0)
