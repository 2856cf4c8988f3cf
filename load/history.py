"""The history checker. It judges each answer as it comes, and remembers little more than what is still in doubt.

Every write carries a value that no other has, and every answer says the item's version. The versions are the store's
own claim about the order of an item's writes. The checker holds it to that claim: the order must be one and the same
for all, made of real writes that each happen once, and in step with real time. Together that is linearizability.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ..actors.records import Key, describe

KEPT_VIOLATIONS = 100

Value = int | None  # None is a deleted item, or one never made.


@dataclass(eq=False)
class Attempt:
    """A write, from when it is sent."""

    key: Key
    value: Value
    expect: int | None
    floor: int  # The item's highest version that anyone had heard of by then.
    started: float
    ended: float = math.inf  # It stays so for a write that may yet be applied.
    version: int | None = None


@dataclass
class _Item:
    known: int = 0  # The highest version in any answer.
    acknowledged: int = 0  # The highest in an answer to a write.
    gone: int = 0  # It has been found collected, which took a deletion at this version or a later one.
    values: dict[int, Value] = field(default_factory=lambda: {0: None})  # By version.
    puts: dict[int, Attempt] = field(default_factory=dict)  # By value.
    deletes: list[Attempt] = field(default_factory=list)
    ends: set[Key] = field(default_factory=set)  # The vertices whose deletion could take this edge with it.


@dataclass(frozen=True)
class Bounds:
    """What a read of one item must not fall below, as of when it was sent."""

    session: int
    known: int
    acknowledged: int


class History:
    def __init__(self, now: Callable[[], float]) -> None:
        self.counts: Counter[str] = Counter()  # Violations by kind.
        self.violations: list[str] = []
        self._now = now
        self._forgot_at = -math.inf
        self._items: dict[Key, _Item] = {}
        self._sessions: dict[tuple[int, Key], int] = {}

    def begin_write(self, key: Key, value: Value, expect: int | None = None, ends: tuple[Key, ...] = ()) -> Attempt:
        item = self._items.setdefault(key, _Item())
        attempt = Attempt(key, value, expect, item.known, self._now())
        item.ends.update(ends)
        if value is None:
            item.deletes.append(attempt)
        else:
            item.puts[value] = attempt
        return attempt

    def acknowledged(self, session: int, attempt: Attempt, version: int, existed: bool) -> None:
        key, item, changed = attempt.key, self._items[attempt.key], existed or attempt.value is not None
        attempt.ended = self._now()
        if version == 0 and not changed and (absent := self._absent(item, attempt.floor)) is not None:
            self._sessions[session, key] = max(self._sessions.get((session, key), 0), absent)
            return
        if version < attempt.floor + changed:
            self.violate("lost_write", key, f"a write got version {version} after version {attempt.floor} was known")
        if attempt.expect is not None and attempt.expect != (version - 1 if existed else 0):
            self.violate("compare_and_set", key, f"a write that expected version {attempt.expect} got {version}")
        self._witness(session, key, version, attempt.value)
        item.acknowledged = max(item.acknowledged, version)

    def refused(self, attempt: Attempt) -> None:
        attempt.ended = self._now()
        if attempt.value is None:
            self._items[attempt.key].deletes.remove(attempt)
        else:
            del self._items[attempt.key].puts[attempt.value]
        if attempt.version is not None:
            self.violate(
                "invented", attempt.key, f"a write that was refused had been read as version {attempt.version}"
            )

    def begin_read(self, session: int, key: Key) -> Bounds:
        item = self._items.setdefault(key, _Item())
        return Bounds(self._sessions.get((session, key), 0), item.known, item.acknowledged)

    def read(self, session: int, key: Key, floors: Bounds, strong: bool, version: int, value: Value) -> None:
        floor = floors.known if strong else floors.session
        if version == 0 and (absent := self._absent(self._items[key], floor)) is not None:
            self._sessions[session, key] = max(self._sessions.get((session, key), 0), absent)
            return
        if strong and version < floors.acknowledged:
            self.violate(
                "lost_write", key, f"a strong read gave version {version} after {floors.acknowledged} was written"
            )
        elif strong and version < floors.known:
            self.violate("stale_strong", key, f"a strong read gave version {version} after {floors.known} was read")
        elif version < floors.session:
            self.violate("session", key, f"a session read version {version} after it had seen {floors.session}")
        self._witness(session, key, version, value)

    def forget(self) -> None:
        """Keep each item's present state, and the unanswered writes since last time. Every copy must be up to date."""

        def in_doubt(attempt: Attempt) -> bool:
            return attempt.ended == math.inf and attempt.started >= self._forgot_at

        for item in self._items.values():
            item.values = {item.known: item.values[item.known]}
            if item.values[item.known] is None and not any(map(in_doubt, item.puts.values())):
                item.ends.clear()
            item.deletes = list(filter(in_doubt, item.deletes))
            item.puts = {value: put for value, put in item.puts.items() if put.version == item.known or in_doubt(put)}
        self._forgot_at = self._now()

    def fork(self, session: int, successor: int) -> None:
        """`successor` carries on from all that `session` has seen so far."""
        self._sessions |= {(successor, key): seen for (who, key), seen in self._sessions.items() if who == session}

    def violate(self, kind: str, key: Key | None, text: str) -> None:
        self.counts[kind] += 1
        if len(self.violations) < KEPT_VIOLATIONS:
            self.violations.append(f"{self._now():.3f} s, {kind}: {f'{describe(key)}: ' if key else ''}{text}")

    def _witness(self, session: int, key: Key, version: int, value: Value) -> None:
        item = self._items[key]
        if version in item.values:
            if item.values[version] != value:
                self.violate("lost_write", key, f"version {version} was {item.values[version]}, and is now {value}")
        elif value is None:
            if not self._could_be_deleted(item, version):
                self.violate("lost_write", key, f"version {version} is a deletion that nobody asked for")
        elif (put := item.puts.get(value)) is None:
            self.violate("invented", key, f"version {version} has the value {value}, which no write in force gave it")
        elif put.version is not None:
            self.violate("applied_twice", key, f"one write is both version {put.version} and version {version}")
        else:
            put.version = version
            if version <= put.floor:
                self.violate("lost_write", key, f"a write is version {version}, sent after {put.floor} was known")
        item.values[version] = value
        item.known = max(item.known, version)
        self._sessions[session, key] = max(self._sessions.get((session, key), 0), version)

    def _absent(self, item: _Item, floor: int) -> int | None:
        """An item whose tombstone was collected has no version. The least that it can have had, if it can be gone."""
        if item.values.get(floor, 0) is None or floor == item.gone:
            return floor
        is_known_gone = any(value is None and version > floor for version, value in item.values.items())
        if floor < item.gone or is_known_gone or self._could_be_deleted(item, floor + 1):
            item.gone = max(item.gone, floor + 1)
            return floor + 1 if floor in item.values else floor
        return None

    def _could_be_deleted(self, item: _Item, version: int) -> bool:
        """Whether a delete of the item, or of an end of it, ran later than the start of the write before.

        An item's own deletes explain one deletion each. That of an end may undo several puts that raced it.
        """
        earlier = [put.started for put in item.puts.values() if put.version is not None and put.version < version]
        since = max(earlier, default=-math.inf)
        # An edge that is made while its target is deleted goes when its own put finds that out, which may be later.
        raced = min((put.started for put in item.puts.values() if put.ended >= since), default=since)
        if any(
            delete.ended >= min(since, raced)
            for end in item.ends
            if end in self._items
            for delete in self._items[end].deletes
        ):
            return True
        later = sum(value is None for other, value in item.values.items() if other > version)
        if sum(delete.ended >= since for delete in item.deletes) <= later:
            return False
        remembered = min(item.values)  # Its cause may be forgotten.
        all_others = sum(value is None for other, value in item.values.items() if other > remembered)
        return bool(item.ends) or len(item.deletes) > all_others
