"""The registry: each id's first home, kept by the DC that the id hashes to."""

import asyncio
from collections.abc import Sequence

from ..messages.ownership import FirstHomes
from ..net.deadline import Deadline
from ..records import Key, grouped
from .state.site import Site
from .state.storage import Table


async def ask_registrars(site: Site, keys: Sequence[Key], deadline: Deadline) -> dict[Key, int | None]:
    """Each id's first home, or None if it was never used. Ids whose registrar is silent are left out."""
    groups = grouped(keys, site.config.registrar)
    calls = [site.call(dc, FirstHomes(group), deadline.left_s, silences=1) for dc, group in groups.items()]
    answers: dict[Key, int | None] = {}
    for group, homes in zip(groups.values(), await asyncio.gather(*calls, return_exceptions=True), strict=True):
        if not isinstance(homes, BaseException):
            answers.update(zip(group, homes, strict=True))
    return answers


def first_homes(site: Site, asked: FirstHomes) -> list[int | None]:
    site.check_recovered()
    return [site.storage.now.get(Table.REGISTRY, key) for key in asked.keys]
