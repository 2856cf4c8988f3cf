"""How many seeds the fault search takes to find each planted bug:  python benchmarks/planted_bugs.py

Each bug is one edit to one function, and breaks one invariant. A search that finds none of the real bugs means little
unless it finds these.
"""

import argparse
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from geolayer.load.seeds import run_seed
from tables import print_table


class Bug(NamedTuple):
    function: str
    right: str
    wrong: str
    within: str = "actors"  # The top folder that has the function.


BUGS = {
    "acknowledged before the backup has it": Bug(
        "dc.home.commits:Home._commit", "await self._safety.wait(deadline)", "pass"
    ),
    "chore sent before the backup has it": Bug(
        "dc.home.chores:Chores._run", "await self._safety.wait(deadline)", "pass"
    ),
    "copy sent before the backup has it": Bug(
        "dc.log.shipping:Shipper._send_batch", "not is_backup and change > self._safety.safe", "False"
    ),
    "read before the backup has it": Bug("dc.origin.holdings:Holdings.show", "key in pending", "False"),
    "claim granted before the backup has it": Bug(
        "dc.home.registry:Registry.claim", "await safety.wait(Deadline(CLAIM_WAIT_S))", "pass"
    ),
    "no receipts": Bug("dc.home.ordering:Ordering.apply", "if write.id and stored and", "if False and"),
    "backup drops receipts": Bug(
        "dc.log.incoming:Applier._apply_rows", "in rows:", "in rows if table != Table.RECEIPTS else ():"
    ),
    "backup drops registry rows": Bug(
        "dc.log.incoming:Applier._apply_rows", "in rows:", "in rows if table != Table.REGISTRY else ():"
    ),
    "heir drops chores": Bug("dc.takeover.succession:Succession._enter", "if takeover.whole:", "if False:"),
    "heir ignores hand-overs": Bug(
        "dc.takeover.succession:Succession._inherited",
        "view.last_known(key, record) != (record.home, record.stamp)",
        "False",
    ),
    "late write outlives its receipt": Bug(
        "dc.home.ordering:Ordering.apply", "(write.id or write.op >= Op.LINK)", "write.op >= Op.LINK"
    ),
    "receipts expire by the wall clock": Bug(
        "dc.state.receipts:ReceiptSweeper.step", "self._site.node.time.now_ms()", "1e3 * self._site.node.world.now()"
    ),
    "old folder is served": Bug("roster.member:Member._hear", "if not self.outdated and not (", "if False and not ("),
    "disk is kept on rejoining": Bug("dc.state.seating:change_seat", "_empty(txn, config, dc)", "pass"),
    "lease never runs out": Bug("roster.leases:Lease.is_held", "self._clock() < self._until", "self._until > 0"),
    "voter does not wait out a lease": Bug("roster.leases:Grantor.honours", "self._clock() <", "False and 0 <"),
    "home reads without a lease": Bug("dc.state.site:Site.is_home", "self.member.is_leased() and", ""),
    "no era check": Bug("net.node:is_void", "return era <", "return False and era <"),
    "proposer ignores accepted rosters": Bug("roster.register:choose", "latest.accepted or wanted", "wanted"),
    "a minority can vote": Bug("membership:Roster.majority", "// 2 + 1", "// 2"),
    "incomplete backup takes over": Bug("membership:Seat.heir", "if self.covered else", "if True else"),
    "void copies are kept": Bug("dc.takeover.succession:Succession._enter", "+= len(takeovers)", "+= 0"),
    "body is not sealed": Bug("records:for_dc", "record._replace(body=SEALED)", "record"),
    "update is not sent to copies": Bug(
        "dc.home.ordering:Ordering.save", "self.log.put(txn, dc, key, new, billed_bytes)", "pass"
    ),
    "arc is not sent to copies": Bug("dc.home.ordering:Ordering.set_arc", "if copies :=", "if copies := 0 &"),
    "floors are ignored": Bug("dc.origin.holdings:Holdings.show", "if floors and not", "if False and not"),
    "changed record stays hot": Bug("dc.state.tables:Writing.outdate", "hot.forget(self._records)", "pass"),
    "record written in bulk stays hot": Bug("dc.state.tables:Writing.outdate", "hot.clear()", "pass"),
    "horizon is ignored": Bug("dc.origin.holdings:Holdings.show", "(terms.horizon_ms and not", "(False and not"),
    "write acknowledged before its chores": Bug("dc.home.commits:Home._commit", "if chore_row:", "if False:"),
    "tombstone is not sent to copies": Bug(
        "dc.home.ordering:Ordering.save", "self.log.drop(txn, dc, key, new.stamp)", "pass"
    ),
    "removed arc is forgotten": Bug(
        "dc.home.ordering:Ordering._chore", "txn.get(Table.UNLINKED, under(key, arc.edge)) or 0", "0"
    ),
    "hub keeps its edges": Bug("dc.home.hubs:Hubs._pages", "[cut(hub, arc) for arc in arcs]", "[]"),
    "collected id repeats a version": Bug(
        "dc.state.site:Site.next_version", "(version or max(", "(version or 0 * max("
    ),
    "collected id repeats a stamp": Bug(
        "dc.state.site:Site.next_stamp", 'stamp or view.counts["stamp_floor"]', "stamp"
    ),
    "forwards outlive their item": Bug("dc.home.collection:Collector._remove", "if own:", "if False:"),
    "backup keeps a collected tombstone": Bug(
        "dc.home.collection:Collector._remove", "self._log.append(txn, dc, Entry.DROP, key, stamp)", "pass"
    ),
    "id in use is unregistered": Bug(
        "dc.home.collection:Collector.unused",
        "key not in claimed and view.last_known(key, view.record(key)) is None",
        "1",
    ),
    "late hand-over outlives its fence": Bug(
        "dc.home.ownership:Ownership.adopt", "is_expired(adopt.born_ms, site.node.time.now_ms())", "False"
    ),
    "page of arcs is skipped": Bug("dc.state.adjacency:_page", "if any(rows) else None", "if False else None"),
    "adjacency is remembered too long": Bug("dc.state.adjacency:Adjacency.pages", "known[0] == record.stamp", "True"),
    "class is copied without noting its holders": Bug(
        "dc.placement.sweeper:Sweeper._store",
        "txn.put_packed(Table.ITEMS, zip(run.keys, run.records, strict=True))",
        "pass",
    ),
    "bundle is sent without floors": Bug(
        "client.bundles:Bundles._send", "Terms(strong, floors,", "Terms(strong, {},", "runtime"
    ),
    "bundle raises no floor": Bug("client.bundles:_Bundle.take", "if not failure:", "if False:", "runtime"),
    "strong read from a copy": Bug("dc.origin.holdings:Holdings.show", "if terms.strong or (", "if ("),
}


@contextmanager
def planted(bug: Bug) -> Iterator[None]:
    found = pkgutil.resolve_name(f"geolayer.{bug.within}.{bug.function}")
    function = getattr(found, "fget", None) or getattr(found, "func", found)
    source, right = textwrap.dedent(inspect.getsource(function)), function.__code__
    if source.count(bug.right) != 1:
        raise LookupError(f"{bug.function} does not have {bug.right!r} exactly once")
    module = compile(source.replace(bug.right, bug.wrong), right.co_filename, "exec")
    function.__code__ = next(code for code in module.co_consts if getattr(code, "co_name", "") == right.co_name)
    try:
        yield
    finally:
        function.__code__ = right


def first_catch(bug: Bug, seeds: range) -> tuple[int, str] | None:
    """The first seed that shows a violation, and the violation."""
    with planted(bug):
        return next(((seed, violation) for seed in seeds for violation in run_seed(seed).violations), None)


def _row(name: str, seeds: int) -> tuple[str, object, str]:
    if not (caught := first_catch(BUGS[name], range(seeds))):
        return name, f"not in {seeds:,}", ""
    kind = re.match(r"[\d.]+ s, (\w+):", caught[1])
    return name, caught[0] + 1, f"`{kind[1]}`" if kind else "an actor's complaint"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="By default, all.")
    parser.add_argument("--seeds", type=int, default=1000)
    arguments = parser.parse_args()
    print_table(
        "Planted bugs", ("Bug", "Seeds", "Caught as"), (_row(name, arguments.seeds) for name in arguments.names or BUGS)
    )
