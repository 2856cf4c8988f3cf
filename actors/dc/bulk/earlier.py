"""Handing an earlier release's loads back whole, so that a store can be upgraded one DC at a time."""

from msgspec import DecodeError, Raw, Struct
from msgspec.msgpack import decode

from ....model.errors import InvalidInput
from ...messages.earlier import Link, Load
from ..state.tables import owners


class _Run(Struct, array_like=True):
    keys: list[Raw]


def _all_positions(load: Load) -> list[list[int]]:
    try:
        return [list(range(len(decode(run, type=_Run).keys))) for run in load.runs]
    except (DecodeError, RecursionError):
        raise InvalidInput("a run is malformed") from None


HANDLERS = Load.answered_by(_all_positions), Link.answered_by(lambda link: owners(link.rows))
