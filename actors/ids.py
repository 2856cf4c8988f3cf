"""Ids that the store chooses. Each names its item's first home, so no registrar has to be asked or told."""

from base64 import b32decode, b32encode
from hashlib import blake2b
from random import Random

from .config import Config
from .records import Key

KEY_BYTES, _CHECK_BYTES = 33, 6


def new_id(config: Config, home: int, random: Random) -> str:
    payload = random.randbytes(10) + bytes((home,)) + config.roster.era.to_bytes(3)
    return b32encode(payload + _check(config, payload)).decode().lower()


def named_home(config: Config, key: Key) -> int | None:
    """The DC that stands for the first home of an id that this store chose. None for any other id."""
    if len(key) != KEY_BYTES:
        return None
    try:
        raw = b32decode(key[1:], casefold=True)
    except ValueError:
        return None
    payload = raw[:-_CHECK_BYTES]
    if raw[-_CHECK_BYTES:] != _check(config, payload) or payload[10] >= len(config.roster.seats):
        return None
    return config.roster.resolve(payload[10], int.from_bytes(payload[11:]))


def _check(config: Config, payload: bytes) -> bytes:
    """Keyed by the store, so that a user's own id, or one exported from another store, is an ordinary id here."""
    return blake2b(payload, digest_size=_CHECK_BYTES, key=repr(float(config.created_at)).encode()).digest()
