"""Where a home copies an item as it creates it: by the rules for births, and to the DCs that hold its class."""

from ....model.births import BirthRule, rule_for
from ....model.items import label_of
from ....model.topology import members
from ...config import Controls
from ...messages.base import Handler
from ...messages.cold import Coverage
from ...messages.tree import BirthRules, SetBirthRules
from ...net.node import Node
from ...records import Key, Record, is_vertex
from .storage import Storage
from .tables import Table, Writing

_ROW = b"birth_rules"
_COVERAGE = "coverage"


class Births:
    """The root's rules outlast a restart of either end. What they have used up is counted with the writes."""

    def __init__(self, dc: int, storage: Storage, node: Node) -> None:
        self.handlers: list[Handler] = [SetBirthRules.answered_by(self.set_rules)]
        self._dc, self._storage, self._node = dc, storage, node
        policy, rules, *limits = storage.now.get(Table.META, _ROW) or BirthRules("")
        self._given = BirthRules(policy, tuple(map(BirthRule._make, rules)), *limits)
        self.coverage = storage.load(_COVERAGE, Coverage)  # None unless the store is large.

    async def set_coverage(self, coverage: Coverage | None) -> None:
        def store(txn: Writing) -> None:
            if coverage is None:
                txn.delete(Table.META, _COVERAGE.encode())
            else:
                txn.put(Table.META, _COVERAGE.encode(), coverage)

        await self._storage.commit(store)
        self.coverage = coverage

    async def set_rules(self, message: SetBirthRules) -> None:
        def store(txn: Writing) -> None:
            txn.put(Table.META, _ROW, message.rules)
            for dc in message.rules.room_bytes or ():
                del txn.counts["born_bytes", dc]

        await self._storage.commit(store)
        self._given = message.rules

    def holders(self, txn: Writing, controls: Controls, key: Key, record: Record) -> int:
        """The DCs that should get a copy of an item that `txn` creates here."""
        given, config, size_bytes = self._given, self._node.config, record.size_bytes
        if not (given.rules or self.coverage) or controls.paused or controls.policy != given.policy:
            return 0
        if not record.body or not config:
            return 0
        is_edge, counts = not is_vertex(key), txn.counts
        rule = rule_for(given.rules, is_edge, label_of(record.body), size_bytes, self._dc)
        holders = rule.holders if rule else 0
        for table in self.coverage or ():
            holders |= table[self._dc][is_edge] if self._dc < len(table) else 0
        holders &= record.allowed & config.live & ~(1 << self._dc)
        room_bytes = given.room_bytes or {}
        for dc in room_bytes:
            if counts["born_bytes", dc] + size_bytes > room_bytes[dc]:
                holders &= ~(1 << dc)
        if not holders:
            return 0

        if (epoch := int(self._node.world.now() // config.epoch_s)) != counts["birth_epoch"]:
            counts["birth_epoch"], counts["birth_copies"], counts["birth_bytes"] = epoch, 0, 0
        copies, homes = holders.bit_count(), len(config.tree.dcs)  # Each home has an equal share of the budget.
        spent_copies, spent_bytes = counts["birth_copies"] + copies, counts["birth_bytes"] + copies * size_bytes
        if spent_copies * homes > controls.single_copies or spent_bytes * homes > controls.budget_bytes:
            txn.meter["refused_moves", "budget"] += copies
            return 0
        counts["birth_copies"], counts["birth_bytes"] = spent_copies, spent_bytes
        for dc in room_bytes.keys() & members(holders):
            counts["born_bytes", dc] += size_bytes
        return holders
