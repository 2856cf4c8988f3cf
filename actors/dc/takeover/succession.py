"""What a DC does to its own state as it takes a new roster. It is one transaction, whatever the DC holds.

An heir shows its predecessor's items as its own from that transaction on, so a takeover takes no longer for a large DC
than for a small one. `cover.py` then rewrites them at its leisure.

Invariant: an heir takes only the items that were its predecessor's to the last. It has every hand-over that the
predecessor made, and one that is later than a copy outranks it.
"""

from functools import partial

from ....model.cost import Prices
from ....model.errors import Error
from ....model.topology import members
from ...config import Config
from ...membership import ERA_BITS, Roster, Seat
from ...records import Key, Record
from ..home.chores import Chores
from ..home.ownership import as_own
from ..log.outgoing import Log
from ..log.safety import Safety
from ..log.shipping import Shipper
from ..state.bodies import keep_body
from ..state.entries import Entry
from ..state.seating import start_sweep
from ..state.site import Site
from ..state.tables import Reading, Table, Writing


class Succession:
    def __init__(self, site: Site, log: Log, safety: Safety, shipper: Shipper, chores: Chores) -> None:
        self._site, self._log, self._safety, self._shipper, self._chores = site, log, safety, shipper, chores
        self.show_inheritance()

    def adopt(self, roster: Roster) -> None:
        """For a DC that serves under the last roster and under this one."""
        site, last = self._site, self._site.config
        old, config = last.roster, last.under(roster)
        fenced = [dc for dc, seat in enumerate(old.seats) if roster.seats[dc].since != seat.since]
        for dc in fenced:
            self._shipper.restart(dc)
        if roster.seats[site.dc].backup != site.seat.backup:
            self._safety.backup_changed()
        site.config = config
        try:
            site.storage.commit_now(partial(self._enter, last, fenced))
        except Error:
            site.config = last
            raise
        self.show_inheritance()
        site.prices = Prices.of(config.topology)
        self._safety.give_up_waiting()
        for dc in fenced:
            if not roster.seats[dc].serving:
                site.node.give_up(site.name(dc), "was succeeded")

    def show_inheritance(self) -> None:
        storage = self._site.storage
        storage.inherit(self._inherited if storage.now.counts["inheriting"] else None)

    def _enter(self, last: Config, fenced: list[int], txn: Writing) -> None:
        site, counts = self._site, txn.counts
        old, roster = last.roster, site.config.roster
        txn.put(Table.META, b"roster", roster)
        for dc in fenced:
            self._log.discard(txn, dc)
            counts["void_holders"] |= old.serving & 1 << dc
        takeovers = roster.takeovers[len(old.takeovers) :]
        inherited = [takeover for takeover in takeovers if takeover.heir == site.dc]
        if roster.rebuilt != old.rebuilt:
            self._chores.discard_outdated(txn)
            del counts["recovering"]
        for takeover in inherited:
            counts["inheriting"] = takeover.era
            counts["kept"] &= ~(1 << takeover.dc)
            for kind in ("vertices", "edges"):
                del counts[kind, takeover.dc]
            if takeover.whole:
                self._chores.inherit(txn, takeover.dc)
        counts["renewing"] += len(takeovers)
        self._stop_following(txn, old)
        self._change_followers(txn, old.seats[site.dc], sum(1 << dc for dc in fenced), bool(inherited))
        if not site.seat.leaving:
            del counts["resigned"]
        keepers_changed = site.config.topology.residency and (roster.live, roster.staying) != (old.live, old.staying)
        if keepers_changed or fenced or len(roster.seats) > len(old.seats) or site.seat != old.seats[site.dc]:
            start_sweep(txn, old.era)

    def _stop_following(self, txn: Writing, old: Roster) -> None:
        site, seats = self._site, self._site.config.roster.seats
        keeps = sum((seat.kept_at == site.dc) << dc for dc, seat in enumerate(seats))
        for dc, seat in enumerate(seats):
            if not (seat.followers >> site.dc | keeps >> dc) & 1:
                txn.clear(Table.SHADOWS, bytes((dc,)))
                if dc < len(old.seats) and (old.seats[dc].followers >> site.dc | txn.counts["kept"] >> dc) & 1:
                    txn.counts["shedding"] = True
        if given_up := txn.counts["kept"] & ~keeps:  # All at once, or they could not be told from the copies to come.
            txn.counts["kept"] &= keeps
            for key, record in list(txn.records()):
                if given_up >> record.home & 1 and record.stamp >> ERA_BITS < site.seat.since:
                    keep_body(txn, key, record, site.config.topology.everywhere)
                    txn.forget(key)

    def _change_followers(self, txn: Writing, before: Seat, fenced: int, inherited: bool) -> None:
        site, counts, followers = self._site, txn.counts, self._site.seat.followers
        new = followers & ~(before.followers & ~fenced)
        counts["filling"] = followers & (counts["filling"] | new | -inherited)
        counts["released"] = (counts["released"] | before.followers) & ~followers & ~fenced
        for dc in members(new):
            self._log.append(txn, dc, Entry.RESET, b"")
        self._log.send_item_rows(txn, new | followers & -inherited, b"")  # The receipts of bulk loads.
        if (backup := site.seat.backup) is None or backup == before.backup:
            return
        for key in self._safety.pending:  # What the last backup never confirmed becomes safe with these.
            if (record := txn.record(key)) and record.home == site.dc:
                self._log.subscribe(txn, backup, key, record)

    def _inherited(self, view: Reading, key: Key, record: Record) -> Record:
        """Its copies may have missed the last changes, so it starts with none, and with a stamp that outranks them."""
        site = self._site
        if record.home == site.dc or site.config.roster.home_at(record.home, record.stamp) != site.dc:
            return record
        if view.last_known(key, record) != (record.home, record.stamp):
            return record
        stamp = max(record.stamp + 1, view.counts["inheriting"] << ERA_BITS)
        return as_own(site, record)._replace(stamp=stamp, home=site.dc, holders=1 << site.dc)
