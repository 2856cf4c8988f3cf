"""A load at its home: claim its ids, store its runs a step at a time, and answer once its edges are linked.

A load only makes items that are new, and leaves the tables as single writes would. So after each of its steps, all the
invariants of `ordering.py`, `ownership.py` and `log/safety.py` hold, and it needs no recovery of its own.

Invariants:
1. An item is stored only if its registrar gave the id to this DC, and the transaction finds no record of it, no
   hand-over of it past or under way, and no residency rule for it. An edge also needs its source alive here and not
   frozen. Any other item is named in the answer, and its sender writes it by the ordinary path.
2. An edge, its outgoing arc and the chore that links its target are stored in one transaction. Whatever becomes of the
   load or of its sender, that chore is retried like any other. It cuts the edge if the target is gone.
3. A run is applied at most once. Its receipt is stored with it, and a load that is older than receipts last is refused.
4. No link and no answer leaves before the backup has the steps that led to it, and no answer before the links are made.
"""

import asyncio
from collections import deque
from collections.abc import Iterator, Set
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....model.errors import InvalidInput
from ....model.packing import Column, has_repeats, lengths, one_by_one, order_of, stretches, taken
from ...ids import KEY_BYTES
from ...messages.bulk import MAX_BODY_BYTES, RUN_ITEMS, LinkArcs, LoadRuns
from ...messages.ownership import Claim
from ...net.deadline import Deadline, gather
from ...net.roles import MAX_WRITE_ID_BYTES
from ...records import Key, Op, Stamps
from ..home.chores import EDGES, Chores
from ..home.ownership import Ownership
from ..log.outgoing import Log
from ..log.safety import Safety
from ..origin.registrars import named_homes
from ..state.site import Site
from ..state.tables import Table, Writing, read_chore, under
from . import earlier
from .linker import Linker
from .pace import Pace, call_patiently
from .storing import Links, Storing, commit_alone
from .vetting import Vetted, has_edges, vetted

CLAIMED_AT_ONCE = 16_000  # A registrar commits the claims of all DCs together.
STEP_BYTES = 512  # For each row that a step may have, so that a step of large items has fewer.


class _Step(NamedTuple):
    left: list[list[int]]  # By run.
    links: list[tuple[bytes, Links]]  # With the rows of their chores.
    is_repeat: bool


@dataclass
class _Keys:
    columns: list[Column]

    def __iter__(self) -> Iterator[Key]:
        return chain.from_iterable(map(one_by_one, self.columns))


class Loader:
    def __init__(self, site: Site, log: Log, safety: Safety, ownership: Ownership, chores: Chores) -> None:
        self._site, self._log, self._safety, self._ownership, self._chores = site, log, safety, ownership, chores
        self._pace = Pace(site)
        self._linker = Linker(site, log, safety, chores, self._pace)
        self.handlers = LoadRuns.answered_by(self.load), LinkArcs.answered_by(self._linker.link), *earlier.HANDLERS

    async def load(self, load: LoadRuns) -> list[list[int]]:
        self._site.open_loads += 1
        try:
            return await self._load(load)
        finally:
            self._site.open_loads -= 1

    async def _load(self, load: LoadRuns) -> list[list[int]]:
        site, deadline, rebuilt = self._site, Deadline(load.timeout_s), self._site.config.roster.rebuilt
        if not (0 < len(load.id) <= MAX_WRITE_ID_BYTES and 0 <= load.origin < len(site.config.topology.dcs)):
            raise InvalidInput("a load is malformed")
        site.check_recovered()
        site.check_home()
        self._safety.check()
        named, parts = set[Key](), dict[int, list[Column]]()
        runs, room_bytes = deque[Vetted](), MAX_BODY_BYTES
        for packed in load.runs:
            runs.append(await self._pace.step(self._open, packed, room_bytes, named, parts))
            room_bytes -= runs[-1].body_bytes
        if len({has_edges(run.items) for run in runs}) > 1:
            raise InvalidInput("a load has both vertices and edges")
        if not runs:
            return []
        shares = {dc: await self._pace.step(_sorted_share, some) for dc, some in parts.items()}
        parts.clear()
        refused = named if load.home == site.dc else None
        left, linking = list[list[int]](), list[asyncio.Task[Stamps]]()
        earlier_chore = 0  # The last that another try of this load may have stored.
        with self._ownership.claiming(_Keys(list(shares.values()))), ExitStack() as stack:
            if refused is not None:
                await gather(*(self._claim(dc, share, refused, deadline) for dc, share in shares.items()))
            stored = stack.enter_context(self._linker.storing(has_edges(runs[0].items)))
            while runs:
                step = await self._pace.step(self._store_some, load, runs, refused, rebuilt)
                left += step.left
                earlier_chore = site.storage.now.counts["chore"] if step.is_repeat else earlier_chore
                for row, links in step.links:
                    deliver = partial(self._linker.deliver, links, stored)
                    linking.append(site.node.spawn(self._chores.run_by(row, deliver, deadline)))
                await self._safety.wait(deadline)
        if linking:
            await gather(*linking)
        while self._owes_up_to(earlier_chore):
            await deadline.pause(f"{site.node.address} still owes links to other homes")
        return left

    def _open(self, packed: bytes, room_bytes: int, named: set[Key], parts: dict[int, list[Column]]) -> Vetted:
        """Adds its keys to `parts` by their registrars, and those that name their homes to `named`."""
        site, run = self._site, vetted(self._site, packed, room_bytes)
        keys = run.keys
        if KEY_BYTES in lengths(run.items["key"]):
            named.update(named_homes(site, keys))
        registrars = np.frombuffer(bytes(site.config.registrars(keys)), np.uint8)
        order = np.argsort(registrars, kind="stable")
        ordered, registrars = taken(run.items["key"], order), registrars[order]
        for stretch in stretches(registrars):
            parts.setdefault(int(registrars[stretch.start]), []).append(ordered[stretch])
        return run

    async def _claim(self, registrar: int, keys: Column, refused: set[Key], deadline: Deadline) -> None:
        site, done = self._site, 0
        while some := keys[done : done + min(self._pace.rows, CLAIMED_AT_ONCE)].to_pylist():
            done += len(some)
            if some := [key for key in some if key not in refused] if refused else some:
                claim = Claim(site.dc, site.config.roster.era, some)
                if set(homes := await call_patiently(site, registrar, claim, deadline)) != {site.dc}:
                    refused.update(key for key, home in zip(some, homes, strict=True) if home != site.dc)

    def _store_some(self, load: LoadRuns, runs: deque[Vetted], refused: Set[Key] | None, rebuilt: int) -> _Step:
        """Take the next few runs, and store them. With no `refused`, all are."""
        site, some, room = self._site, list[Vetted](), self._pace.rows
        while runs and room > 0:
            some.append(runs.popleft())
            room -= max(RUN_ITEMS, some[-1].body_bytes // STEP_BYTES)

        def store(storing: Storing, txn: Writing) -> _Step:
            rows = [_receipt_row(load, run) for run in some]
            receipts = [txn.get(Table.RECEIPTS, row) for row in rows]
            new = [run for run, receipt in zip(some, receipts, strict=True) if receipt is None]
            if refused is None or site.seat.leaving or not new:
                others = {key for run in new for key in run.keys}
            else:
                others = storing.store(load.origin, new, refused)
            left = list[list[int]]()
            for run, row, receipt in zip(some, rows, receipts, strict=True):
                if receipt is None:
                    positions = [at for at, key in enumerate(run.keys) if key in others] if others else []
                    receipt = load.born_ms, site.config.roster.era, positions
                    self._log.put_backed_up(txn, Table.RECEIPTS, row, receipt)
                left.append(list(receipt[2]))
            links = [(self._chores.add(txn, chore), each) for chore, each in storing.owed]
            return _Step(left, links, len(new) < len(some) and has_edges(some[0].items))

        self._safety.check()
        return commit_alone(site, self._log, rebuilt, load.born_ms, store)

    def _owes_up_to(self, last_chore: int) -> bool:
        last_row, rows = EDGES + last_chore.to_bytes(8), self._site.storage.now.rows(Table.CHORES, EDGES)
        chores = (read_chore(packed) for _, packed in takewhile(lambda row: row[0] <= last_row, rows))
        return any(write.op == Op.LINK for chore in chores for write in chore.writes)


def _sorted_share(parts: list[Column]) -> Column:
    keys = taken(keys := pa.concat_arrays(parts), order_of(keys))
    if has_repeats(keys):
        raise InvalidInput("a load has an id twice")
    return keys


def _receipt_row(load: LoadRuns, run: Vetted) -> bytes:
    """Under no item, so it stays at this home and its heirs wherever the run's items go."""
    return under(b"", under(load.id, run.items["key"][0].as_py()))
