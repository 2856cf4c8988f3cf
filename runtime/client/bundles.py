"""The small reads that a session makes in one turn of the event loop, sent as one message.

A message costs more than the reads in it. None of them waits for another, as the origin answers in shares: at once for
those that it can serve alone, and then for each of the others.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain

from ...actors.messages.reads import BUNDLE_KEYS, Items, ReadBundle, Share, Terms, as_items
from ...actors.net.node import Node, revive
from ...actors.records import Key, Record, Stamps
from .floors import Floors

Saw = Callable[[Iterable[Key], Sequence[Record | None], Stamps], None]  # What was read, and the floors that were sent.


class _Bundle:
    __slots__ = ("floors", "key_count", "patterns", "replies", "saw", "slos_ms")

    def __init__(self, saw: Saw) -> None:
        self.patterns: list[tuple[Key, ...]] = []
        self.slos_ms: list[float] = []
        self.replies: dict[int, asyncio.Future[Items]] = {}  # By place, until each is answered.
        self.key_count, self.floors, self.saw = 0, Stamps(), saw

    @property
    def awaited(self) -> int:
        return len(self.replies)

    def take(self, reply: Share) -> None:
        """A share may come twice."""
        places, (records, served_by, layer), failure = reply
        patterns, end = [self.patterns[place] for place in places], 0
        if not failure:
            self.saw(chain.from_iterable(patterns), records, self.floors)
        for place, pattern in zip(places, patterns, strict=True):
            start, end, read = end, end + len(pattern), self.replies.pop(place, None)
            if read is None or read.done():
                pass
            elif failure:
                read.set_exception(revive(*failure))
            else:
                read.set_result(as_items((records[start:end], served_by[start:end], layer)))

    def end(self, error: BaseException | None) -> None:
        """Fail the reads that are left, or with no error, cancel them as a node that closes does its calls."""
        for read in self.replies.values():
            if error and not read.done():
                read.set_exception(error)
            else:
                read.cancel()


class Bundles:
    def __init__(self, node: Node, floors: Floors, call: Callable[..., asyncio.Future[Share]], saw: Saw) -> None:
        """`call` makes one try at the session's origin."""
        self._node, self._floors, self._call, self._saw = node, floors, call, saw
        self._open: dict[tuple[bool, float], _Bundle] = {}

    def add(self, keys: Sequence[Key], strong: bool, slo_ms: float, timeout_s: float) -> asyncio.Future[Items]:
        bundle = self._open.get((strong, timeout_s))
        if bundle is None or bundle.key_count + len(keys) > BUNDLE_KEYS:
            bundle = self._open[strong, timeout_s] = _Bundle(self._saw)
            self._node.before_sending(partial(self._send, bundle, strong, timeout_s))
        bundle.replies[len(bundle.patterns)] = reply = asyncio.Future(loop=self._node.loop)
        bundle.patterns.append(tuple(keys))
        bundle.slos_ms.append(slo_ms)
        bundle.key_count += len(keys)
        return reply

    def _send(self, bundle: _Bundle, strong: bool, timeout_s: float) -> None:
        self._open.pop((strong, timeout_s), None)
        if self._node.closed:
            bundle.end(None)
            return
        floors = bundle.floors = self._floors.of(chain.from_iterable(bundle.patterns))
        terms = Terms(strong, floors, horizon_ms=self._floors.horizon_ms)
        call = self._call(partial(ReadBundle, bundle.patterns, bundle.slos_ms, terms), timeout_s, bundle)
        call.add_done_callback(lambda call: bundle.end(None if call.cancelled() else call.exception()))
