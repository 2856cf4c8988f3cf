"""Where a backup's vertices go in a topology that may have other DCs and other residency rules."""

from collections.abc import Iterator
from pathlib import Path

from ...model.errors import InvalidInput
from ...model.items import unpack_body
from ...model.topology import Topology, members
from .archive import Row, read_part


class Homing:
    """A vertex keeps its home if it may. Its outgoing edges share that home, so their rules count too.

    Unless `new_rules`, no item that was restricted may come to be allowed in a DC where it was not.
    """

    def __init__(self, folder: Path, old: Topology, new: Topology, seated: int, *, new_rules: bool) -> None:
        self._old, self._new, self._seated, self._new_rules = old, new, seated, new_rules
        self._places = [new.names.index(name) if name in new.names else None for name in old.names]
        self._choices = [list(self._preferred(dc)) for dc in range(len(old.dcs))]
        self._possible: dict[str, int] = {}  # The homes of each vertex that cannot have just any.
        if old.residency or new.residency:
            for row in read_part(folder, "vertices"):
                self._narrow(row.id, row, f"vertex {row.id!r}")
            for row in read_part(folder, "edges"):
                self._narrow(row.src, row, f"edge {row.id!r}, which is homed with vertex {row.src!r},")

    def home(self, vertex: Row) -> str:
        possible = self._possible.get(vertex.id, self._seated)
        return self._new.names[next(dc for dc in self._choices[vertex.home] if possible >> dc & 1)]

    def _preferred(self, home: int) -> Iterator[int]:
        """Itself; or for a DC that is gone, a new one in its stead, so that the items of one home stay together."""
        nearest = sorted(range(len(self._places)), key=self._old.rtt_ms[home].__getitem__)
        fresh = [dc for dc in members(self._seated) if dc not in self._places]
        if self._places[home] is None and fresh:
            yield fresh[self._places[:home].count(None) % len(fresh)]
        yield from (place for dc in nearest if (place := self._places[dc]) is not None)
        yield from fresh

    def _narrow(self, vertex: str, row: Row, what: str) -> None:
        new, before = self._new, self._possible.get(vertex, self._seated)
        body = unpack_body(row.body)
        allowed = {dc: new.allowed(*body, dc) & self._seated for dc in members(before)}
        homes = [dc for dc, mask in allowed.items() if mask >> dc & 1 and mask.bit_count() >= new.min_copies]
        if not homes:
            raise InvalidInput(f"under the new topology's residency rules, {what} can have no home; loosen them")
        if row.allowed is not None and not self._new_rules:
            was = sum(1 << place for dc in members(row.allowed) if (place := self._places[dc]) is not None)
            if not (strict := [dc for dc in homes if not allowed[dc] & ~was]):
                raise InvalidInput(
                    f"a residency rule kept {what} in {_names(self._old, row.allowed)}, and the new topology would let"
                    f" it into {_names(new, allowed[homes[0]] & ~was)}; add a rule for it, or give --new-rules"
                )
            homes = strict
        if (possible := sum(1 << dc for dc in homes)) != before:
            self._possible[vertex] = possible


def _names(topology: Topology, mask: int) -> str:
    return ", ".join(topology.names[dc] for dc in members(mask))
