"""Who may send what. A sender's address says its role, and a DC's port lets nobody use an address above their own.

Readers and writers are guests. Their requests are vetted as the client library would have, as it may not have.
"""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, cast

from ...model.errors import Forbidden, InvalidInput
from ...model.items import MAX_READ_ITEMS, MAX_TIMEOUT_S, check_id, pack_body, unpack_body
from ..messages.base import Message, Role
from ..messages.operating import Account
from ..messages.reads import BUNDLE_KEYS, ReadBundle, ReadItems
from ..messages.writes import GuessHome, WriteItems
from ..meter import Sample
from ..records import Key, Op, Write, is_vertex
from .world import is_client

GUESTS = ("reader", "writer")
MAX_WRITE_ID_BYTES = 16
MAX_SAMPLES = 20_000  # In a DC's meter, beyond which a guest adds no new one.

_GRANTS = {
    "reader": Role.CLIENT,
    "writer": Role.CLIENT | Role.WRITER,
    "operator": Role.CLIENT | Role.WRITER | Role.OPERATOR,
    "peer": Role.ANYONE,
}
ROLES = tuple(_GRANTS)
_JOB_SAMPLES = {"link_bytes": 3, "link_usd": 3, "usd": 2, "jobs": 3, "job_seconds": 1}  # With their lengths.


def client_address(role: str, name: str) -> str:
    return f"client/{role}/{name}" if role in GUESTS else f"client/{name}"


@lru_cache(1024)
def role_of(address: str) -> str:
    """Whoever reaches a store's actors other than through a port can also run code there, and is an operator."""
    if not is_client(address):
        return "peer"
    return role if (role := address[7:].partition("/")[0]) in GUESTS else "operator"


@cache
def check_role(role: str, kind: type[Message[Any]]) -> None:
    if not kind.senders & _GRANTS[role]:
        needed = next(each for each in ROLES if kind.senders & _GRANTS[each])
        if needed == "peer":
            raise Forbidden(f"only the store's own actors may send {kind.__name__}")
        what = "write" if needed == "writer" else f"operate the store ({kind.__name__})"
        raise Forbidden(f"a {role}'s certificate may not {what}; connect with the {needed}'s")


def vet(message: Message[Any], dc_count: int, meter: Mapping[Sample, float]) -> None:
    """Refuse a guest's request that could harm the store or its other clients."""
    if not 0 <= getattr(message, "timeout_s", 0) <= MAX_TIMEOUT_S:
        raise InvalidInput(f"a request may wait for at most {MAX_TIMEOUT_S} s")
    if type(message) is ReadItems:
        if len(message.keys) > MAX_READ_ITEMS or len(set(message.keys)) < len(message.keys):
            raise InvalidInput(f"a read takes at most {MAX_READ_ITEMS:,} ids, each once")
    elif type(message) is ReadBundle:
        sizes = list(map(len, message.patterns))
        if sum(sizes) > BUNDLE_KEYS or 0 in sizes or list(map(len, map(set, message.patterns))) != sizes:
            raise InvalidInput(f"a bundle takes at most {BUNDLE_KEYS:,} ids, each once in a read")
        if len(message.slos_ms) != len(sizes):
            raise InvalidInput("a bundle needs an SLO for each read")
    elif type(message) is WriteItems:
        for write in message.writes:
            _vet_write(write, dc_count)
    elif type(message) is GuessHome:
        _vet_key(message.key, b"ve")
    elif type(message) is Account:
        for sample, value in message.samples.items():
            is_known = sample and _JOB_SAMPLES.get(sample[0]) == len(sample) and max(map(len, sample)) < 64
            if not (is_known and 0 <= value < math.inf and len(meter) + len(message.samples) <= MAX_SAMPLES):
                raise InvalidInput("only what an offline job did can be put on the bill")


def _vet_write(write: Write, dc_count: int) -> None:
    op, body = write.op, write.body
    _vet_key(write.key, b"ve")
    has_ends = op in (Op.PUT, Op.INSERT) and not is_vertex(write.key)
    if has_ends:
        _vet_key(write.src or b"", b"v")
        _vet_key(write.dst or b"", b"v")
    if (
        not Op.PUT <= op <= Op.DELETE
        or write.arc is not None
        or not 0 <= write.home < dc_count
        or not 0 < len(write.id or b"") <= MAX_WRITE_ID_BYTES
        or (not has_ends and (write.src, write.dst) != (None, None))
        or (body is None) != (op == Op.DELETE)
        or (body is not None and not _is_body(body, is_patch=op == Op.UPDATE))
    ):
        raise InvalidInput("a write is malformed")


def _is_body(body: bytes, *, is_patch: bool) -> bool:
    try:
        label, props = cast(tuple[Any, Any], unpack_body(body))
        if not is_patch:
            return pack_body(label, props) == body
        pack_body("", props)
        return type(props) is dict and type(label) is list and all(type(name) is str for name in label)
    except (ValueError, TypeError):
        return False


def _vet_key(key: Key, kinds: bytes) -> None:
    try:
        check_id(key[1:].decode() if key and key[0] in kinds else "")
    except UnicodeDecodeError:
        raise InvalidInput("an id is not valid Unicode") from None
