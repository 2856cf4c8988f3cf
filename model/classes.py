"""The classes by which a large store places the items that it does not list: each home's vertices, and its edges."""

from collections.abc import Sequence
from typing import NamedTuple


class ClassRule(NamedTuple):
    """A class is to have copies at the DCs of the mask `holders`. Without `fill`, it only keeps those that it has."""

    home: int
    is_edge: bool
    holders: int
    fill: bool = True

    def describe(self, names: Sequence[str]) -> str:
        holders = ", ".join(name for dc, name in enumerate(names) if self.holders >> dc & 1)
        return f"all {'edges' if self.is_edge else 'vertices'} from {names[self.home]} are copied to {holders}"


def for_all_classes(dc_count: int, holders: int, *, fill: bool = True) -> tuple[ClassRule, ...]:
    others = ((home, holders & ~(1 << home)) for home in range(dc_count))
    return tuple(ClassRule(home, is_edge, mask, fill) for home, mask in others if mask for is_edge in (False, True))
