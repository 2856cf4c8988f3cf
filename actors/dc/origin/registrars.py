"""Asking where ids were first at home."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from ....model.errors import Unavailable
from ...ids import KEY_BYTES, named_home
from ...messages.ownership import FirstHomes
from ...net.deadline import Deadline, gather
from ...records import Key, grouped
from ..state.site import Site


async def ask_registrars(site: Site, keys: Sequence[Key], deadline: Deadline) -> dict[Key, int | None]:
    """Each id's first home, or None if it was never used. Ids that nobody can speak for are left out."""
    answers: dict[Key, int | None] = dict(named_homes(site, keys))

    async def ask(dc: int, group: list[Key]) -> None:
        try:
            answers.update(zip(group, await site.call(dc, FirstHomes(group), deadline.left_s, silences=1), strict=True))
        except Unavailable:
            # Until it is complete, it may have rows from an earlier spell as backup that have since been removed.
            if (seat := site.config.roster.seats[dc]).covered and (backup := seat.backup) is not None:
                with suppress(Unavailable):
                    homes = await site.call(backup, FirstHomes(group, known_only=True), deadline.left_s, silences=1)
                    answers.update({key: home for key, home in zip(group, homes, strict=True) if home is not None})

    groups = grouped([key for key in keys if key not in answers], site.config.registrar)
    await gather(*(ask(dc, group) for dc, group in groups.items()))
    return answers


def named_homes(site: Site, keys: Iterable[Key]) -> dict[Key, int]:
    likely = [key for key in keys if len(key) == KEY_BYTES]
    return {key: home for key in likely if (home := named_home(site.config, key)) is not None}
