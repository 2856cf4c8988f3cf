"""How long a write's receipt lasts. For just as long, the write may be retried."""

from itertools import islice

from msgspec import Struct
from msgspec.msgpack import Decoder

from ...records import Key
from .site import Site
from .tables import Reading, Table, under

RECEIPT_MS = 600_000  # Of logical time. Twice the longest for which a client may retry a write.


class _Born(Struct, array_like=True):
    """The start of a receipt."""

    born_ms: int


_read_born = Decoder(_Born).decode


def is_expired(born_ms: int, now_ms: int) -> bool:
    return born_ms + RECEIPT_MS < now_ms


def has_receipts(view: Reading, key: Key, now_ms: int) -> bool:
    return not all(is_expired(_read_born(each).born_ms, now_ms) for _, each in view.rows(Table.RECEIPTS, under(key)))


class ReceiptSweeper:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._last_swept = b""

    async def step(self) -> None:
        """Delete the receipts of writes that are too old to be applied. Each is seen five times in its life."""
        site, view, now_ms = self._site, self._site.storage.now, self._site.node.time.now_ms()
        count = 20 + int(5e3 * view.size(Table.RECEIPTS) * site.config.tick_s / RECEIPT_MS)
        page = list(islice(view.rows(Table.RECEIPTS, after=self._last_swept), count))
        self._last_swept = page[-1][0] if len(page) == count else b""
        if expired := [row for row, receipt in page if is_expired(_read_born(receipt).born_ms, now_ms)]:
            await site.storage.commit(lambda txn: [txn.delete(Table.RECEIPTS, row) for row in expired])
