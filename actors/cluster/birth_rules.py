"""Keeping each home's rules for new items in step with the last plan."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from ...model.births import BirthRule
from ...model.errors import Error
from ..config import Config
from ..messages.tree import BirthRules, SetBirthRules
from ..net.deadline import gather
from ..net.node import Node

TIMEOUT_S = 10


class RuleBook:
    def __init__(self, node: Node, config: Config) -> None:
        self.rules: Sequence[BirthRule] = ()
        self._node, self._config = node, config
        self._owed: dict[int, BirthRules] = {}
        self._told: dict[int, BirthRules] = {}

    def revise(self, policy: str, rules: Sequence[BirthRule], free_bytes: Mapping[int, float], by_class: bool) -> None:
        """Until the next plan, the homes share half of what is free at each DC that has a capacity.

        With `by_class`, new items also follow their classes.
        """
        self.rules, homes = rules, self._config.tree.dcs
        room_bytes = (
            {dc: max(free, 0) / 2 / len(homes) for dc, free in free_bytes.items()} if rules or by_class else None
        )
        for home in homes:
            own = BirthRules(policy, [rule for rule in rules if rule.home in (None, home)], room_bytes)
            if room_bytes or home in self._owed or own != self._told.get(home):
                self._owed[home] = own

    async def send(self) -> None:
        """A home that does not answer is still owed its rules."""

        async def tell(home: int, rules: BirthRules) -> None:
            with suppress(Error):
                await self._node.call(self._config.topology.names[home], SetBirthRules(rules), TIMEOUT_S, silences=1)
                self._told[home] = rules
                del self._owed[home]

        await gather(*(tell(home, rules) for home, rules in self._owed.items()))
