"""Sending loads straight to their homes. `actors/dc/bulk/loader.py` has the protocol."""

from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import numpy as np

from ...actors.config import Config
from ...actors.messages.bulk import BUSY_SILENCES, LoadRuns
from ...actors.messages.reads import Hello
from ...actors.net.deadline import Deadline, gather
from ...actors.net.node import Node, is_unknown
from ...actors.records import EVERYTHING, Stamps
from ...model.errors import DiskFull, Error, Unavailable
from ...model.items import MAX_TIMEOUT_S, batched
from ...model.packing import Numbers
from .runs import PackedRun, Shares

PATIENCE_S = 120  # From a load's first failure.
LOAD_RUNS, LOAD_BYTES = 640, 29 * 2**20  # A writer's frame may have 32 MiB.
BACKED_UP_RUNS = 240  # At a serving home, each takes two round trips to the backup, and a load has five minutes.


class Session(Protocol):
    """What loads need of a client's session."""

    node: Node

    @property
    def config(self) -> Config: ...

    @property
    def origin(self) -> int: ...

    def new_id(self) -> bytes: ...

    def saw(self, stamps: Stamps) -> None: ...

    def listen(self) -> None: ...

    def request(self, message: Callable[[float], Any], timeout_s: float) -> Awaitable[Any]: ...


def sender_of(db: Any) -> Callable[[Shares], Numbers] | None:
    """`send` on the session of a sync client. None for any other store, which takes only `put_many`."""
    client = getattr(db, "_client", None)
    return client and (lambda shares: db._wait(send(client._open(), shares)))


async def send(session: Session, shares: Shares) -> Numbers:
    """Returns the rows that their homes left for the ordinary path."""
    left: list[Numbers] = [np.zeros(0, np.int64)]

    async def fill(home: int) -> None:
        most = LOAD_RUNS if session.config.topology.min_copies == 1 else BACKED_UP_RUNS
        for runs in batched(shares[home], lambda run: max(len(run.packed), run.body_bytes), most, LOAD_BYTES):
            answer = await _load(session, home, runs)
            left.extend(run.rows[positions] for run, positions in zip(runs, answer, strict=True) if positions)

    await gather(*map(fill, shares))
    session.saw({EVERYTHING: 1})
    return np.sort(np.concatenate(left))


async def _load(session: Session, home: int, runs: list[PackedRun]) -> list[list[int]]:
    await session.request(lambda _: Hello(), PATIENCE_S)  # For the time, and the roster.
    packed, born_ms, patience = [run.packed for run in runs], session.node.time.now_ms(), None
    load = LoadRuns(session.new_id(), session.origin, home, packed, born_ms, 0.95 * MAX_TIMEOUT_S)
    first, era = session.config.roster.stand_in(home), session.config.roster.era
    while True:
        config = session.config
        dc = config.roster.resolve(first, era)  # An heir has the receipts, and a DC that has joined again does not.
        if not config.roster.serving >> dc & 1:
            break
        try:
            return await session.node.call(config.topology.names[dc], load, MAX_TIMEOUT_S, silences=BUSY_SILENCES)
        except DiskFull:
            raise
        except Unavailable as error:
            patience = patience or Deadline(PATIENCE_S)
            session.listen()
            await patience.pause(error)
        except Error as error:
            if not is_unknown(error):
                raise
            break
    return [list(range(len(run.rows))) for run in runs]
