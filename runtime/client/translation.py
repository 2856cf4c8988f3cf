"""Between a client's terms and the wire's: arguments checked and made into messages, and answers into items."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ...actors.ids import new_id
from ...actors.net.node import revive
from ...actors.records import Key, Op, Outcome, Record, Status, Write, edge_key, pack, vertex_key
from ...model.errors import InvalidInput, unknown
from ...model.items import (
    MAX_READ_ITEMS,
    Edge,
    Vertex,
    check_id,
    check_ids,
    pack_body,
    plain_body,
    thawed,
    unpack_body,
)
from ...model.topology import Topology
from .session import Session

_NUMBERS = int, float
_Vertex, _Edge = thawed(Vertex), thawed(Edge)


class Done(NamedTuple):
    """How a write ended."""

    version: int
    home: int
    existed: bool


def live_dc(topology: Topology, lost: int, name: str) -> int:
    dc = topology.index(name)
    if lost >> dc & 1:
        raise InvalidInput(f"the DC {name!r} was failed over or retired; choose another")
    return dc


def read_terms(consistency: str, slo_ms: float | None) -> tuple[bool, float]:
    """Whether a read is strong, and its SLO."""
    if consistency not in ("session", "strong"):
        raise InvalidInput(unknown("consistency", consistency, ("session", "strong")))
    if slo_ms is not None and not (isinstance(slo_ms, _NUMBERS) and slo_ms >= 0):
        raise InvalidInput(f"slo_ms is {slo_ms!r}; give milliseconds, or None")
    return consistency == "strong", math.inf if slo_ms is None else float(slo_ms)


def distinct_ids(ids: Iterable[str]) -> Collection[str]:
    if isinstance(ids, str):
        raise InvalidInput(f"give a list of ids, such as [{ids[:40]!r}], not one text")
    given = ids if type(ids) is list else list(islice(ids, MAX_READ_ITEMS + 1))
    if not 0 < len(given) <= MAX_READ_ITEMS:
        return given
    check_ids(given)
    return dict.fromkeys(given)


def vertex_put(
    session: Session, op: Op, id: str, label: str | None, props: Mapping[str, Any] | None, home: str | None
) -> Write:
    """Without a `home`, it asks for the session's DC, or the nearest that the residency rules allow."""
    key, body, config = vertex_key(check_id(id)), pack_body(label, props), session.config
    dc = session.dc if home is None else live_dc(config.topology, config.lost, home)
    if home is None:
        dc = session.origin if config.lost >> dc & 1 else dc
        if allowed := config.topology.allowed(*unpack_body(body), dc) & config.roster.seated:
            dc = config.topology.nearest(dc, allowed)
    return Write(op, key, dc, session.new_id(), body)


def chosen_id(session: Session, home: int) -> str:
    """A new id that names `home`, or if that takes no items now, the nearest DC that does."""
    config, random = session.config, session.node.world.random
    return new_id(config, config.topology.nearest(home, config.roster.staying or config.live), random)


def edge_put(
    session: Session, op: Op, id: str, src: str, dst: str, label: str | None, props: Mapping[str, Any] | None
) -> Write:
    key, ends = edge_key(check_id(id)), (vertex_key(check_id(src)), vertex_key(check_id(dst)))
    return Write(op, key, session.dc, session.new_id(), pack_body(label, props), *ends)


def update(session: Session, key: Key, props: Mapping[str, Any] | None, remove: Iterable[str]) -> Write:
    pack_body("", props)  # For its checks.
    names = [] if isinstance(remove, str) else list(remove)
    if isinstance(remove, str) or not all(isinstance(name, str) for name in names):
        raise InvalidInput("remove takes a list of property names")
    return Write(Op.UPDATE, key, session.dc, session.new_id(), pack((names, plain_body("", props)[1])))


def delete(session: Session, key: Key) -> Write:
    return Write(Op.DELETE, key, session.dc, session.new_id())


def done(outcome: Outcome) -> Done:
    """Raises the write's refusal, if it was refused."""
    status, detail = outcome
    if status == Status.REFUSED:
        raise revive(*detail)
    return Done._make(detail)


def as_vertex(id: str, record: Record, names: Sequence[str]) -> Vertex:
    assert record.body
    made = _Vertex()
    made.id, made.home, made.version = id, names[record.home], record.version
    made.label, made.props = unpack_body(record.body)
    made.__class__ = Vertex
    return made


def as_edge(id: str, record: Record, names: Sequence[str]) -> Edge:
    assert record.body and record.src and record.dst
    made = _Edge()
    made.id, made.home, made.version = id, names[record.home], record.version
    made.src, made.dst = record.src[1:].decode(), record.dst[1:].decode()
    made.label, made.props = unpack_body(record.body)
    made.__class__ = Edge
    return made
