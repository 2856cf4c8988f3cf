"""Rules by which a home copies an item as it creates it, before any request has shown where it is wanted."""

from collections.abc import Iterable
from typing import NamedTuple

LARGE_BYTES = 2**16  # From about here, sending an item costs more than the PUT that stores it.


class BirthRule(NamedTuple):
    """New items that match every condition given get a copy at each DC of the mask `holders`."""

    holders: int
    is_edge: bool | None = None
    label: str | None = None
    is_large: bool | None = None
    home: int | None = None

    def describe(self, names: Iterable[str]) -> str:
        names = tuple(names)
        size = {None: "", True: "large ", False: "small "}[self.is_large]
        kind = {None: "items", True: "edges", False: "vertices"}[self.is_edge]
        label = f" labelled {self.label!r}" if self.label else "" if self.label is None else " with no label"
        home = "" if self.home is None else f" from {names[self.home]}"
        holders = ", ".join(name for dc, name in enumerate(names) if self.holders >> dc & 1)
        return f"new {size}{kind}{label}{home} are " + (f"copied to {holders}" if holders else "not copied")


def rule_for(rules: Iterable[BirthRule], is_edge: bool, label: str, size_bytes: int, home: int) -> BirthRule | None:
    """The first that matches."""
    for rule in rules:
        if (
            rule.is_edge in (None, is_edge)
            and rule.label in (None, label)
            and rule.is_large in (None, size_bytes >= LARGE_BYTES)
            and rule.home in (None, home)
        ):
            return rule
    return None
