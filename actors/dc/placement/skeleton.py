"""What a home tells of its items when it is asked: where they are, how large, and what they join."""

from itertools import islice

from ...messages.cold import GetListings, HomePage, ListHomes, Stock
from ...records import Listing
from ..state.site import Site

PAGE_ROWS = 2_000


def stock(site: Site) -> Stock:
    counts = site.storage.now.counts
    items = counts["vertices"], counts["edges"]
    return Stock(items, counts["home_bytes"], counts["copies"], counts["copy_bytes"], site.births.coverage)


def describe(site: Site, asked: GetListings) -> list[Listing]:
    view, dc = site.storage.now, site.dc
    holding = site.holding(view)
    return [
        Listing(key, r.holders & r.allowed & holding | 1 << dc, dc, len(r.body), r.allowed, r.src, r.dst)
        for key in asked.keys
        if (r := view.record(key)) and r.home == dc and r.body
    ]


def list_homes(site: Site, asked: ListHomes) -> HomePage:
    site.check_recovered()
    view, dc = site.storage.now, site.dc
    rows, holding = list(islice(view.records(class_prefix(asked.is_edge), asked.after), PAGE_ROWS)), site.holding(view)
    own = {key: record for key, record in rows if record.home == dc and record.body}
    records = own.values()
    return HomePage(
        list(own),
        [record.holders & record.allowed & holding | 1 << dc for record in records],
        [record.allowed for record in records],
        [record.size_bytes for record in records],
        [record.src for record in records if record.src],
        [record.dst for record in records if record.dst],
        rows[-1][0] if len(rows) == PAGE_ROWS else None,
        view.counts["edges" if asked.is_edge else "vertices"],
    )


def class_prefix(is_edge: bool) -> bytes:
    return b"e" if is_edge else b"v"
