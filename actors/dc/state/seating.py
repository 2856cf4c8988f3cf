"""A DC's disk as it comes to a seat: new, as it was left, lost, or emptied to join again.

The heir of a DC that joins again has all that it ever let out, and the rest must not come back. It keeps only what may
be the last trace of something: restricted bodies, and all that it has of the homes that it covered when it was
succeeded, if they have had no other backup since.
"""

from functools import partial
from pathlib import Path

from ....model.errors import DiskFull
from ...config import Config
from ...membership import Roster, Seat, State
from ...net.world import World
from ...roster.lineage import new_incarnation
from .bodies import keep_body
from .folder import Damaged, set_aside
from .storage import Storage
from .tables import TALLIES, Table, Writing, owner, read_chore

_KEPT_COUNTS = ("changes", "time_ms", "starts", "version_floor")


def open_disk(folder: Path, config: Config, dc: int, world: World, *, create: bool, sync: bool) -> Storage:
    """Without usable data, a DC starts blank only where it has yet to join, or where a backup may take over."""
    first = _as_migrated(config.roster)
    opened = partial(Storage, folder, dc, sync=sync, clock=world.clock, lost=first.retired)
    seat, is_blank = config.roster.seats[dc], False
    try:
        storage = opened(create=create and seat.incarnation is not None)
    except Damaged:
        # Two DCs may have become three since `config` was made, and only the peers can say.
        if config.topology.min_copies == 1 and seat.incarnation is not None:
            raise
        set_aside(folder)
        storage, is_blank = opened(create=True), True

    def start(txn: Writing) -> None:
        txn.counts["starts"] += 1
        if is_blank:
            txn.put(Table.META, b"incarnation", new_incarnation(world.random))
        is_unused = create and not txn.size(Table.ITEMS)  # Perhaps left by a first start, with another topology.
        if is_unused or txn.packed(Table.META, b"roster") is None:
            txn.put(Table.META, b"roster", config.roster if storage.is_new or is_unused else first)
            if not (
                storage.is_new or is_unused
            ):  # In format 1 a backup had the items, and not all else that an heir needs.
                txn.counts["filling"] = first.seats[dc].followers
                start_sweep(txn, -1)

    try:
        storage.commit_now(start)
    except DiskFull:  # Reads can go on.
        if is_blank or storage.load("roster", Roster) is None:
            storage.close()
            raise
    return storage


def _as_migrated(roster: Roster) -> Roster:
    """The roster that a folder of format 1 fits. A DC that missed the migration must go through all that came since."""
    lost = [seat.state == State.RETIRED and not seat.since for seat in roster.seats]
    if roster.era == sum(lost):
        return roster
    seats = [Seat(State.RETIRED, vacant=True) if is_lost else Seat(State.MEMBER) for is_lost in lost]
    return Roster(sum(lost), tuple(seats[: len(roster.slots) + sum(lost)]), roster.slots)


def start_sweep(txn: Writing, tidied_era: int) -> None:
    """Have `cover.py` go through every record. `tidied_era` is the one before the change that calls for it."""
    if txn.get(Table.META, b"sweep") is None:
        txn.counts["tidied"] = tidied_era
    txn.put(Table.META, b"sweep", (Table.ITEMS, b""))


def change_seat(config: Config, dc: int, incarnation: int, txn: Writing) -> None:
    """Take a roster in which this DC has been succeeded, given up or admitted."""
    seat = config.roster.seats[dc]
    txn.put(Table.META, b"roster", config.roster)
    if seat.serving and seat.incarnation == incarnation:
        _empty(txn, config, dc)


def _empty(txn: Writing, config: Config, dc: int) -> None:
    roster, topology = config.roster, config.topology
    kept = sum((seat.kept_at == dc) << home for home, seat in enumerate(roster.seats))
    if kept or topology.residency:
        chores = [read_chore(packed) for _, packed in txn.rows(Table.CHORES)]
        for key, record, *_ in (parcel for chore in chores for parcel in chore.parcels):  # These may not be safe.
            if txn.get(Table.FORWARDS, key) == (record.home, record.stamp):
                txn.put(Table.FORWARDS, key, (dc, record.stamp - 1))  # It leads to the heir, who knows.
            if (stored := txn.record(key)) and stored.stamp == record.stamp:
                keep_body(txn, key, stored, topology.everywhere)
                txn.forget(key)
        for key, record in list(txn.records()):
            if not (kept >> record.home & 1 and roster.home_at(record.home, record.stamp) == record.home):
                keep_body(txn, key, record, topology.everywhere)
                txn.forget(key)
    if kept:
        _keep_rows(txn, config, kept)
    else:
        txn.forget_all()
        for table in (Table.UNLINKED, Table.RECEIPTS, Table.REGISTRY, Table.FORWARDS, Table.SHADOWS, Table.GRAVES):
            txn.clear(table)
    for table in (Table.CHORES, Table.LOG, Table.STALE, Table.RETIRING):
        txn.clear(table)
    txn.delete(Table.META, b"sweep")
    for name in [name for name in txn.counts if name not in (*_KEPT_COUNTS, *TALLIES)]:
        del txn.counts[name]
    txn.counts["kept"] = kept


def _keep_rows(txn: Writing, config: Config, kept: int) -> None:
    def is_of_a_kept_item(row: bytes) -> bool:
        return not row[0] or txn.record(owner(row)) is not None  # A bulk load's receipt has no item.

    for table, stays in (
        (Table.UNLINKED, is_of_a_kept_item),
        (Table.RECEIPTS, is_of_a_kept_item),
        (Table.REGISTRY, lambda row: kept >> config.registrar(row) & 1),
        (Table.SHADOWS, lambda row: kept >> row[0] & 1),
    ):
        for row in [row for row, _ in txn.rows(table) if not stays(row)]:
            txn.delete(table, row)
