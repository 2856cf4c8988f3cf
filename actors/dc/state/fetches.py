"""Fetches on their way to other DCs. The small session reads of one turn of the event loop share a call to each."""

import asyncio
from functools import partial

from msgspec import Struct

from ...messages.reads import Fetch, Fetched, Terms, Want
from ...records import Key, Stamps, merge_stamps
from .site import Site

SHARED_KEYS, SHARED_BYTES = 500, 64 * 2**10
_PLAIN = Want()


class _Batch(Struct, gc=False):
    asked: list[tuple[Fetch, float, asyncio.Future[Fetched]]] = []  # Each with its timeout.
    key_count: int = 0
    size_bytes: int = 0


class Fetches:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._open: dict[int, _Batch] = {}

    def send(self, dc: int, fetch: Fetch, timeout_s: float, size_bytes: int) -> asyncio.Future[Fetched]:
        """`size_bytes` is what the answer is expected to hold, at most."""
        site, batch = self._site, self._open.get(dc)
        is_full = batch and (batch.key_count > SHARED_KEYS or batch.size_bytes > SHARED_BYTES)
        is_large = len(fetch.keys) > SHARED_KEYS or size_bytes > SHARED_BYTES
        if is_large or fetch.terms.strong or fetch.terms.horizon_ms or fetch.want != _PLAIN:
            return site.call(dc, fetch, timeout_s, silences=1)
        if batch is None or is_full:
            batch = self._open[dc] = _Batch()
            site.node.loop.call_soon(self._send_together, dc, batch)
        batch.asked.append((fetch, timeout_s, reply := asyncio.Future(loop=site.node.loop)))
        batch.key_count += len(fetch.keys)
        batch.size_bytes += size_bytes
        return reply

    def _send_together(self, dc: int, batch: _Batch) -> None:
        if self._open.get(dc) is batch:
            del self._open[dc]
        if self._site.node.closed:
            return
        keys, floors = list[Key](), Stamps()
        for fetch, _, _ in batch.asked:
            keys += fetch.keys
            merge_stamps(floors, fetch.terms.floors)
        timeout_s = max(timeout_s for _, timeout_s, _ in batch.asked)
        call = self._site.call(dc, Fetch(keys, _PLAIN, Terms(False, floors)), timeout_s, silences=1)
        call.add_done_callback(partial(self._share_out, dc, batch))

    def _share_out(self, dc: int, batch: _Batch, call: asyncio.Future[Fetched]) -> None:
        if call.cancelled():
            return
        error, start = call.exception(), 0
        answers = [] if error else call.result().answers
        for asked in batch.asked:
            fetch, _, reply = asked
            if reply.done():
                pass
            elif error is None:
                reply.set_result(Fetched(answers[start : start + len(fetch.keys)], {}))
            elif len(batch.asked) > 1:  # So that one item that cannot be read takes no other read with it.
                self._send_together(dc, _Batch([asked]))
            else:
                reply.set_exception(error)
            start += len(fetch.keys)
