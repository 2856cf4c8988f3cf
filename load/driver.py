from collections.abc import Sequence

from ..actors.session import Session
from ..actors.wire import Key, Op, Write, pack
from ..runtime.client import done

_NO_CHANGE = pack(((), {}))


async def touch(session: Session, keys: Sequence[Key], timeout_s: float) -> None:
    """A trace's write: each item gets a new version, which reaches every copy, and keeps its properties."""
    writes = [Write(Op.UPDATE, key, session.dc, session.new_id(), _NO_CHANGE) for key in keys]
    for outcome in await session.write(writes, timeout_s):
        done(outcome)
