"""What a DC may show of the items that it holds.

Invariants: only a home with a lease answers a strong read, or says that an id is unused. Nothing is shown that the
home's backup lacks. No session is shown an older state of an item than it has seen.
"""

from collections.abc import Sequence
from operator import attrgetter

from ....model.errors import Unavailable
from ...membership import ERA_BITS
from ...messages.base import Answer, Carrying
from ...messages.reads import Fetch, Fetched, Terms, Want
from ...net.deadline import Deadline
from ...records import SEALED, Key, Record, describe
from ..log.safety import Pending, Safety
from ..state.adjacency import Adjacency
from ..state.site import Site
from ..state.tables import Reading, Table

_SOME_BODY = b"\xc0"  # Stands in for a body that was not asked for.
SAFETY_WAIT_S = 30

_body = attrgetter("body")


class Holdings:
    def __init__(self, site: Site, safety: Safety) -> None:
        self.adjacency = Adjacency(site.config.page_rows)
        self._site, self._safety = site, safety

    def show(self, keys: Sequence[Key], terms: Terms, want: Want) -> list[Record | None]:
        """Each item's record if it can be shown at once, and otherwise None."""
        site, view, floors, pending = self._site, self._site.storage.now, terms.floors, self._safety.pending
        shown, dc, is_home, is_unknown = view.each_record(keys), site.dc, site.is_home(), self._safety.is_unknown()
        if terms.strong or terms.horizon_ms or pending or is_unknown or not is_home:
            for at, (key, record) in enumerate(zip(keys, shown, strict=True)):
                if record is None:
                    pass
                elif record.home != dc:
                    if terms.strong or (terms.horizon_ms and not self._is_fresh(view, key, record, terms.horizon_ms)):
                        shown[at] = None
                elif is_unknown or not (is_home or self._may_show_without_lease(terms)):
                    shown[at] = None
                elif key in pending:
                    shown[at] = self._last_safe(pending[key][0], terms, want)
        if floors and not floors.keys().isdisjoint(keys):
            pairs = zip(keys, shown)  # noqa: B905 (`strict` doubles the cost of a short loop)
            shown = [record if record and record.stamp >= floors.get(key, 0) else None for key, record in pairs]
        if want.body and SEALED in map(_body, filter(None, shown)):
            shown = [record if record and record.body != SEALED else None for record in shown]
        return shown

    def fetch(self, fetch: Fetch) -> Answer[Fetched]:
        """A home's own state that is not safe yet is taken now and sent once it is, so no writer starves a reader."""
        site, want = self._site, fetch.want
        view, answers, vertices, item_bytes, must_wait = site.storage.now, [], {}, 0, False
        for key, record in zip(fetch.keys, self.show(fetch.keys, fetch.terms, want), strict=True):
            if record is None:
                record = view.record(key)
                if record is None or record.home != site.dc:
                    answers.append(pointer := site.pointer(view, key, record))
                    if pointer is None:
                        site.check_home()
                        site.check_recovered()
                    continue
                self._check_own(key, record, fetch)
                must_wait = True
            if want.arcs:
                vertices[key] = record
            if want.body:
                item_bytes += len(record.body or b"")
            elif record.body and record.body != SEALED:
                record = record._replace(body=_SOME_BODY)
            answers.append(record)
        answer = Carrying(Fetched(answers, self.adjacency.pages(view, vertices, want) if vertices else {}), item_bytes)

        async def once_safe() -> Carrying[Fetched]:
            await self._safety.wait(Deadline(SAFETY_WAIT_S))
            return answer

        return once_safe() if must_wait else answer

    async def vouch(self) -> None:
        """For a scan: return once whatever was read of the home items so far may leave."""
        self._site.check_home()
        if self._safety.pending or self._safety.is_unknown():
            await self._safety.wait(Deadline(SAFETY_WAIT_S))

    def _check_own(self, key: Key, record: Record, fetch: Fetch) -> None:
        self._site.check_home()
        if record.body == SEALED and fetch.want.body:
            raise Unavailable(sealed_because(key))
        if record.stamp < fetch.terms.floors.get(key, 0):
            raise Unavailable(f"{self._site.node.address} has an older {describe(key)} than this session has seen")

    def _may_show_without_lease(self, terms: Terms) -> bool:
        """It may have been succeeded, so its items are no better than copies as of its last lease."""
        return not terms.strong and (not terms.horizon_ms or self._site.member.lease.asked_ms > terms.horizon_ms)

    def _last_safe(self, change: Pending, terms: Terms, want: Want) -> Record | None:
        known = change.before and change.before.home == self._site.dc and not want.arcs
        return change.before if known and not terms.strong and change.time_ms > terms.horizon_ms else None

    def _is_fresh(self, view: Reading, key: Key, copy: Record, horizon_ms: int) -> bool:
        site = self._site
        if site.member.fresh_ms.get(copy.home, 0) <= horizon_ms or view.counts["kept"] >> copy.home & 1:
            return False
        forward, seat = view.get(Table.FORWARDS, key), site.config.roster.seats[copy.home]
        return copy.stamp >> ERA_BITS >= seat.since and not (forward and forward[1] > copy.stamp)


def sealed_because(key: Key) -> str:
    return f"the home of {describe(key)} is away, and no DC that residency rules allow has taken it over"
