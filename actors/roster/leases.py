"""Leases, which keep a DC that has been succeeded from answering as a home.

Invariant: while a DC holds a lease, no roster is chosen that gives its items to another.
- It holds one for `lease_s` from when it asked, once a majority has granted it.
- A voter accepts such a roster only after its last grant has run out, and grants none once it has been asked to.
- Majorities of different voters need not meet. So a voter grants nothing while a change of voters is in the balance,
  and after one, as after a restart, it takes every DC to have just been granted a lease.

Only durations on monotonic clocks are compared, and their rates may differ by `DRIFT`.
"""

import math
from collections.abc import Callable

from ...model.topology import members
from ..membership import Roster

LEASE_SHARE = 0.7  # Of the silence that leads to a takeover.
DRIFT = 1.25


def deposed(roster: Roster, successor: Roster) -> int:
    """The DCs whose items `successor` gives to others."""
    seats = enumerate(zip(roster.seats, successor.seats, strict=False))
    taken = sum((new.vacant and not old.vacant) << dc for dc, (old, new) in seats)
    return taken | (successor.stranded if successor.rebuilding else 0)


class Grantor:
    def __init__(self, silence_s: float, clock: Callable[[], float]) -> None:
        self._honour_s, self._clock = LEASE_SHARE * DRIFT * silence_s, clock
        self._withheld_until: dict[int, float] = {}
        self.assume_granted()

    def assume_granted(self) -> None:
        self._granted_at: dict[int, float] = {}
        self._all_granted_at = self._clock()

    def grant(self, dc: int, roster: Roster, accepted: Roster | None) -> bool:
        """`accepted` is the next roster as this voter has accepted it, if it has."""
        now = self._clock()
        in_doubt = accepted and (deposed(roster, accepted) >> dc & 1 or accepted.voters != roster.voters)
        if in_doubt or not roster.seats[dc].serving or now < self._withheld_until.get(dc, -math.inf):
            return False
        self._granted_at[dc] = now
        return True

    def release(self, dc: int) -> None:
        """It has said that it will never again use one."""
        self._granted_at[dc] = -math.inf

    def honours(self, dc: int) -> bool:
        return self._clock() < self._granted_at.get(dc, self._all_granted_at) + self._honour_s

    def permits(self, roster: Roster, successor: Roster) -> bool:
        """If not yet, it will: another voter may have accepted `successor`, and then nothing else can be chosen."""
        waiting = [dc for dc in members(deposed(roster, successor)) if self.honours(dc)]
        self._withheld_until |= dict.fromkeys(waiting, self._clock() + 1.5 * self._honour_s)
        return not waiting


class Lease:
    def __init__(self, silence_s: float, clock: Callable[[], float]) -> None:
        self.asked_ms = 0  # The logical time at which it was last asked for. No heir has written before that.
        self._lease_s, self._clock = LEASE_SHARE * silence_s, clock
        self._grants: dict[int, tuple[float, int]] = {}
        self._era = -1
        self._until = -math.inf

    def is_held(self) -> bool:
        return self._clock() < self._until

    def granted(self, voter: int, roster: Roster, asked_at: float, asked_ms: int) -> None:
        """A majority is counted within one era."""
        if roster.era != self._era:
            self._era, self._grants = roster.era, {}
        self._grants[voter] = max(self._grants.get(voter, (-math.inf, 0)), (asked_at, asked_ms))
        if len(self._grants) >= roster.majority:
            since, since_ms = sorted(self._grants.values())[-roster.majority]
            self._until, self.asked_ms = max(self._until, since + self._lease_s), max(self.asked_ms, since_ms)
