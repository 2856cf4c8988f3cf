"""The small reads that a session makes in one turn of the event loop, sent as one message.

A message costs more than the reads in it. None of them waits for another, as the origin answers in shares: at once for
those that it can serve alone, and then for each of the others.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain

from msgspec import Struct

from ...actors.messages.reads import BUNDLE_KEYS, Items, ReadBundle, Share, Terms, as_items
from ...actors.net.node import Node, revive
from ...actors.records import Key, Record
from .floors import Floors


class _Bundle(Struct, gc=False):
    patterns: list[tuple[Key, ...]] = []
    slos_ms: list[float] = []
    replies: list[asyncio.Future[Items]] = []
    key_count: int = 0
    unanswered: set[int] = set()


class Bundles:
    def __init__(
        self,
        node: Node,
        floors: Floors,
        call: Callable[..., asyncio.Future[Share]],
        saw: Callable[[Iterable[Key], Sequence[Record | None], dict[Key, int]], None],
    ) -> None:
        """`call` makes one try at the session's origin. `saw` is told what was read, and the floors that were sent."""
        self._node, self._floors, self._call, self._saw = node, floors, call, saw
        self._open: dict[tuple[bool, float], _Bundle] = {}

    def add(self, keys: Sequence[Key], strong: bool, slo_ms: float, timeout_s: float) -> asyncio.Future[Items]:
        bundle = self._open.get((strong, timeout_s))
        if bundle is None or bundle.key_count + len(keys) > BUNDLE_KEYS:
            bundle = self._open[strong, timeout_s] = _Bundle()
            self._node.before_sending(partial(self._send, bundle, strong, timeout_s))
        bundle.patterns.append(tuple(keys))
        bundle.slos_ms.append(slo_ms)
        bundle.replies.append(reply := asyncio.Future(loop=self._node.loop))
        bundle.key_count += len(keys)
        return reply

    def _send(self, bundle: _Bundle, strong: bool, timeout_s: float) -> None:
        self._open.pop((strong, timeout_s), None)
        if self._node.closed:  # Which has ended its other calls in this way.
            for reply in bundle.replies:
                reply.cancel()
            return
        floors = self._floors.of(chain.from_iterable(bundle.patterns))
        terms = Terms(strong, floors, horizon_ms=self._floors.horizon_ms)
        bundle.unanswered.update(range(len(bundle.patterns)))
        message = partial(ReadBundle, bundle.patterns, bundle.slos_ms, terms)
        self._call(message, timeout_s, partial(self._take, bundle, floors)).add_done_callback(partial(_end, bundle))

    def _take(self, bundle: _Bundle, floors: dict[Key, int], share: Share) -> bool:
        """Whether that was the last. A share may come twice, if the bundle was sent again."""
        places, (records, served_by, layer), failure = share
        bundle.unanswered.difference_update(places)
        patterns, end = [bundle.patterns[place] for place in places], 0
        if not failure:
            self._saw(chain.from_iterable(patterns), records, floors)
        for place, pattern in zip(places, patterns, strict=True):
            start, end, reply = end, end + len(pattern), bundle.replies[place]
            if reply.done():
                pass
            elif failure:
                reply.set_exception(revive(*failure))
            else:
                reply.set_result(as_items((records[start:end], served_by[start:end], layer)))
        return not bundle.unanswered


def _end(bundle: _Bundle, call: asyncio.Future[Share]) -> None:
    error = None if call.cancelled() else call.exception()
    for reply in (bundle.replies[place] for place in sorted(bundle.unanswered)):
        if error and not reply.done():
            reply.set_exception(error)
        else:
            reply.cancel()
