"""What a session has seen, and so the oldest state of each item that it may be shown.

Invariant: whatever it has seen either has a floor here, or was seen no later than `horizon_ms`. So floors can be
forgotten without asking anyone, and a token needs only the latest few.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Iterable
from itertools import islice
from typing import Annotated
from zlib import crc32

from msgspec import Meta
from msgspec.msgpack import decode, encode

from ...actors.records import EVERYTHING, Key, Stamps
from ...model.errors import InvalidInput

MAX_FLOORS = 200_000
TOKEN_BYTES = 600  # Of floors, before they are encoded as text.
MAX_TOKEN_CHARS = 4096
FIRST_STAMP = 1  # No copy is older, so it needs no floor.
_UNSEEN = FIRST_STAMP, 0
_Token = tuple[int, int, dict[Key, Annotated[int, Meta(ge=0, le=2**63 - 1)]]]


class Floors:
    def __init__(self) -> None:
        self.horizon_ms = 0
        self._seen: dict[Key, tuple[int, int]] = {}  # A stamp and a logical time, in the order in which they last rose.

    def __len__(self) -> int:
        return len(self._seen)

    def of(self, keys: Iterable[Key]) -> Stamps:
        seen = self._seen
        return {key: seen[key][0] for key in keys if key in seen}

    def latest(self, count: int) -> Stamps:
        return {key: seen[0] for key, seen in islice(reversed(self._seen.items()), count)}

    def unlike(self, stamps: Stamps) -> Stamps:
        """Those that are not at their floors."""
        seen = self._seen.get
        return {key: stamp for key, stamp in stamps.items() if stamp != seen(key, _UNSEEN)[0]}

    def is_above(self, stamps: Stamps) -> bool:
        return any(stamps[key] < floor for key, floor in self.of(stamps).items())

    def raise_to(self, stamps: Stamps, now_ms: int) -> None:
        seen = self._seen
        if EVERYTHING in stamps:
            self.horizon_ms = max(self.horizon_ms, now_ms)
        for key, stamp in stamps.items():
            if stamp > (seen[key][0] if key in seen else FIRST_STAMP):
                seen.pop(key, None)
                seen[key] = stamp, now_ms
        if len(seen) > MAX_FLOORS:
            forgotten = [seen.pop(key)[1] for key in list(islice(seen, len(seen) - MAX_FLOORS * 3 // 4))]
            self.horizon_ms = max(self.horizon_ms, *forgotten)

    def token(self, store: int, now_ms: int, max_bytes: int) -> str:
        kept, size_bytes, horizon_ms = Stamps(), 0, self.horizon_ms
        for key, (stamp, seen_ms) in reversed(self._seen.items()):
            if (size_bytes := size_bytes + len(key) + 11) > max_bytes:
                horizon_ms = max(horizon_ms, seen_ms)
                break
            kept[key] = stamp
        packed = encode((now_ms, horizon_ms, dict(reversed(kept.items()))))
        return urlsafe_b64encode(crc32(packed, store).to_bytes(4) + packed).decode().rstrip("=")

    @classmethod
    def from_token(cls, token: object, store: int) -> tuple["Floors", int]:
        """Also the logical time at which it was made."""
        try:
            if not isinstance(token, str) or len(token) > MAX_TOKEN_CHARS:
                raise ValueError
            raw = urlsafe_b64decode(token + "==")
            if raw[:4] != crc32(raw[4:], store).to_bytes(4):
                raise ValueError
            made_ms, horizon_ms, stamps = decode(raw[4:], type=_Token)
        except ValueError:
            raise InvalidInput(
                "session_token is damaged or from another store; give the text of `db.session_token()`, or None"
            ) from None
        floors = cls()
        floors.horizon_ms = horizon_ms
        floors.raise_to(stamps, made_ms)
        return floors, made_ms
