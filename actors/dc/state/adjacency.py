"""A vertex's adjacency, a page at a time.

Arcs come in the order of their rows, and a page says after which row the next begins. So an edge that is there from the
first page to the last is met exactly once, whatever else changes and whichever holder gives each page.
"""

from collections.abc import Mapping
from itertools import islice

from msgspec.msgpack import Decoder, encode

from ...messages.reads import Page, Want
from ...records import Arc, Key, Record
from .tables import Reading, Table, under

ROUND_PAGES = 8  # For all the vertices that are asked for together. Those that come after get an empty page.
REMEMBERED_ARCS = 100_000  # About 25 MB.

_read_arcs = Decoder(list[Arc]).decode


class Adjacency:
    """It remembers the adjacencies that fitted in one page, each for as long as its vertex keeps its stamp."""

    def __init__(self, page_rows: int) -> None:
        self._page_rows = page_rows
        self._whole: dict[tuple[Key, bool | None, tuple[str, ...]], tuple[int, Page]] = {}
        self._weight = 0

    def pages(self, view: Reading, vertices: Mapping[Key, Record], want: Want) -> dict[Key, Page]:
        """A tombstone has no arcs, even while the rows of a hub's are still being cleared away."""
        pages, room = {}, ROUND_PAGES * self._page_rows
        outgoing, labels, most, begun = want.outgoing, want.labels, want.most or self._page_rows, want.after or {}
        for vertex, record in vertices.items():
            after, known = begun.get(vertex, b""), self._whole.get(name := (vertex, outgoing, labels))
            if record.body is None:
                page = Page([], None)
            elif room <= 0:
                page = Page([], after)
            elif known and known[0] == record.stamp and not after and len(known[1].arcs) <= most:
                page = known[1]
                room -= len(page.arcs)
            else:
                page, row_count = _page(view, vertex, after, want, self._page_rows)
                room -= row_count
                if not after and page.rest is None:
                    self._make_room(len(page.arcs) + 2 + len(labels))
                    self._whole[name] = record.stamp, page
            pages[vertex] = page
        return pages

    def _make_room(self, weight: int) -> None:
        if self._weight + weight > REMEMBERED_ARCS:
            self._whole, self._weight = {}, 0
        self._weight += weight


def _page(view: Reading, vertex: Key, after: bytes, want: Want, page_rows: int) -> tuple[Page, int]:
    """Also how many rows it took."""
    prefix = under(vertex, b"" if want.outgoing is None else b"%c" % want.outgoing)
    rows = view.rows(Table.ARCS, prefix, after and prefix + after)
    most, arcs, row_count = min(want.most or page_rows, page_rows), list[Arc](), 0
    while True:
        part = list(islice(rows, most))
        row_count += len(part)
        arcs += _unpacked(part, want.labels)
        if len(part) < most:
            return Page(arcs, None), row_count
        if len(arcs) >= most or row_count >= page_rows:
            return Page(arcs, part[-1][0][len(prefix) :] if any(rows) else None), row_count


def _unpacked(rows: list[tuple[bytes, bytes]], labels: tuple[str, ...]) -> list[Arc]:
    """All as one array. A single label is looked for first in the packed arcs, which is far quicker."""
    needle = encode(labels[0]) if len(labels) == 1 else b""
    packed = [value for _, value in rows if needle in value] if needle else [value for _, value in rows]
    arcs = _read_arcs(b"\xdd%b%b" % (len(packed).to_bytes(4), b"".join(packed)))
    return [arc for arc in arcs if arc.label in labels] if labels else arcs
