"""How the root of a large store keeps its directory: it asks the homes about the items that requests touch."""

import asyncio
from collections.abc import Iterable, Sequence
from itertools import islice

from ...model.errors import Error
from ..config import Config
from ..messages.cold import GetListings
from ..messages.tree import Access
from ..net.node import Node
from ..records import Key, Listing
from .directory import Directory

PAGE_KEYS = 2_000
TIMEOUT_S = 10
EPOCH_SHARE = 1 / 4  # Of the warm items, that one epoch's requests may touch. Those that come after are let go.
ROWS_PER_WARM_ITEM = 5  # The directory is cut back between plans, so one that hangs must not let it grow for good.

_ANY_DC = -1


class Survey:
    def __init__(self, node: Node, config: Config, directory: Directory) -> None:
        self._node, self._config, self._directory = node, config, directory
        self._due: dict[Key, None] = {}
        self._touched: set[Key] = set()  # In this epoch.
        self._epoch = 0
        self._one_at_a_time = asyncio.Lock()

    def admit(self, accesses: Sequence[Access]) -> Sequence[Access]:
        """As many as there is time to follow up. An item is asked about once an epoch, and after each write."""
        if (epoch := int(self._node.loop.time() // self._config.epoch_s)) != self._epoch:
            self._epoch, self._touched = epoch, set()
        touched, limit = self._touched, EPOCH_SHARE * self._config.warm_items
        if len(self._directory.keys) > ROWS_PER_WARM_ITEM * self._config.warm_items:
            return ()
        for count, access in enumerate(accesses):
            if max(len(touched), len(self._due)) > limit:
                return accesses[:count]
            self.add(access.keys if access.is_write else [key for key in access.keys if key not in touched])
            touched.update(access.keys)
        return accesses

    def add(self, keys: Iterable[Key]) -> None:
        self._due.update(dict.fromkeys(keys))

    async def catch_up(self) -> None:
        """Return once all that is due has been asked about, with the ends of its edges."""
        async with self._one_at_a_time:
            for _ in range(2):
                due, self._due = iter(self._due), {}
                while keys := list(islice(due, PAGE_KEYS)):
                    await self._ask(keys)

    async def _ask(self, keys: list[Key]) -> None:
        """Every DC is asked, as the root does not know the homes. If one is silent, no item is taken to be gone."""
        config, directory = self._config, self._directory
        names = [config.topology.names[dc] for dc in config.tree.dcs]
        calls = [self._node.call(name, GetListings(keys), TIMEOUT_S, silences=1) for name in names]
        unfound, all_answered, ends = set(keys), True, list[Key]()
        for reply in await asyncio.gather(*calls, return_exceptions=True):
            if isinstance(reply, Error):
                all_answered = False
                continue
            if isinstance(reply, BaseException):
                raise reply
            for listing in reply:
                directory.update(_ANY_DC, listing)
                unfound.discard(listing.key)
                if listing.src and listing.dst:
                    ends += listing.src, listing.dst
        for key in unfound if all_answered else ():
            directory.update(_ANY_DC, Listing(key, 0))
        self.add(end for end in ends if not directory.is_held(end))
