"""The residency rules as an import meets them: the homes that they leave an item, and the rules that just miss."""

from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from ...errors import InvalidInput
from ...items import Props
from ...topology import Residency, Topology, members
from ..tables import column_key

_key = lru_cache(maxsize=4096)(column_key)


class Rules:
    def __init__(self, topology: Topology) -> None:
        self.oddities: Counter[str] = Counter()
        self._topology = topology
        self._homes: dict[tuple[int, ...], int] = {}  # By the positions of the rules that an item matches.

    def possible_homes(self, label: str, props: Props) -> int:
        """The mask of the DCs that may be an item's home."""
        rules, topology = self._topology.residency, self._topology
        matched = tuple(at for at, rule in enumerate(rules) if rule.matches(label, props, rule.home or 0))
        if matched not in self._homes:
            masks = (topology.allowed(label, props, home) for home in range(len(topology.dcs)))
            self._homes[matched] = sum(
                mask & 1 << home for home, mask in enumerate(masks) if mask.bit_count() >= topology.min_copies
            )
        for position, rule in enumerate(rules):
            if position not in matched and (rule.label is None or rule.label.casefold() == label.casefold()):
                self._check_near_miss(rule, label, props)
        return self._homes[matched]

    def notes(self, homes: Collection[int]) -> list[str]:
        """`homes` are the DCs that the import's vertices went to."""
        used = {position for matched in self._homes for position in matched}
        return [
            f"the residency rule {self._describe(rule)} matches nothing in this import"
            for position, rule in enumerate(self._topology.residency)
            if position not in used or not (rule.home is None or rule.home in homes)
        ]

    def _check_near_miss(self, rule: Residency, label: str, props: Props) -> None:
        """The store compares exactly, so choosing a lawful home would not keep later copies from other DCs."""
        names = [name for name in props if _key(name) == _key(rule.property)] if rule.property else []
        name = next((name for name in names if _loosely(props[name]) == _loosely(rule.value)), None)
        if (rule.property and name is None) or not self._topology.allowed(label, props, rule.home or 0) & ~rule.dcs:
            return
        if name != rule.property and rule.property not in props:
            raise InvalidInput(
                f"the column {name!r} is not the property {rule.property!r} of the residency rule "
                f"{self._describe(rule)}, so the rule would not hold; rename the column to {rule.property!r}"
            )
        has = f"{name} {props[name]!r}" if name and rule.label in (None, label) else f"the label {label!r}"
        what = f"items with {has}, which may be stored anywhere, as the residency rule {self._describe(rule)} differs"
        self.oddities[f"{what} in letter case or type (correct the files, or give --type)"] += 1

    def _describe(self, rule: Residency) -> str:
        names = self._topology.names
        conditions = [f"label {rule.label!r}"] * (rule.label is not None)
        conditions += [f"{rule.property} = {rule.value!r}"] * (rule.property is not None)
        conditions += [] if rule.home is None else [f"home {names[rule.home]}"]
        return f"({', '.join(conditions)}: only in {', '.join(names[dc] for dc in members(rule.dcs))})"


def _loosely(value: Any) -> str:
    return str(value).strip().casefold().removesuffix(".0")
