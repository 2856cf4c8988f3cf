"""Finding out that a DC's folder is older than its peers know.

Invariant: a DC deals with a peer only after it has checked that its disk holds all that the peer knows it to have held.
A count of changes alone would not do, since a restored disk soon counts as far as the lost one did. So each start draws
a life, and a mark is a point in one life.
"""

from contextlib import suppress
from random import Random

from ...model.errors import DiskFull
from ..messages.roster import Mark
from .disk import Disk

KEPT_LIVES = 1000


class Lineage:
    def __init__(self, disk: Disk, random: Random) -> None:
        self.incarnation = disk.load("incarnation", int) or 0
        self._disk, self._random = disk, random
        self._marks = disk.load("marks", dict[int, Mark]) or {}
        self._lives = disk.load("lives", list[tuple[int, int]]) or [(0, 0)]  # Each with the changes before it.
        with suppress(DiskFull):  # Reads must go on.
            disk.save("lives", lives := [*self._lives[-KEPT_LIVES:], (random.getrandbits(31), disk.changes)])
            self._lives = lives

    @property
    def mark(self) -> Mark:
        return Mark(self.incarnation, self._lives[-1][0], self._disk.changes)

    def known_of(self, dc: int) -> Mark | None:
        return self._marks.get(dc)

    def holds(self, mark: Mark | None) -> bool:
        """Whether this disk has been through `mark`."""
        if mark is None or mark.incarnation != self.incarnation or mark.changes < self._lives[0][1]:
            return True
        ends = [*(before for _, before in self._lives[1:]), self._disk.changes]
        return any(life == mark.life and mark.changes <= end for (life, _), end in zip(self._lives, ends, strict=True))

    def remember(self, dc: int, mark: Mark) -> None:
        known = self._marks.get(dc)
        if known is None or known.incarnation != mark.incarnation or known.changes < mark.changes:
            self._marks[dc] = mark
            self._disk.save_soon("marks", self._marks)
            if known is None or known.life != mark.life:
                with suppress(DiskFull):
                    self._disk.save("marks", self._marks)

    def start_over(self) -> None:
        """Become an incarnation that no roster knows, whose disk counts for nothing until it is admitted."""
        self._disk.save("incarnation", incarnation := new_incarnation(self._random))
        self.incarnation = incarnation


def new_incarnation(random: Random) -> int:
    return 1 + random.getrandbits(31)
