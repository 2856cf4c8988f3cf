"""Bringing each vertex's edges to its site. The store is left as it was: a site keeps them in memory for the job."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...model.graph import Floats, Ints
from ..records import Key
from .codec import id_order, pack_keys, pack_numbers, pack_rising, unpack_keys, unpack_numbers, unpack_rising
from .mail import Mail
from .snapshot import Held, Row

Rows = dict[Key, Row]


class Fragment(NamedTuple):
    """Rows as arrays. An edge's ends count through `vertices` and then through `ghosts`."""

    vertices: list[Key]
    ghosts: list[Key]  # The targets that are not among the vertices.
    src: Ints
    dst: Ints
    weights: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Fragment":
        vertices = sorted(rows, key=id_order)
        targets = [target for vertex in vertices for target in rows[vertex].targets]
        ghosts = sorted(set(targets).difference(rows), key=id_order)
        position = {key: i for i, key in enumerate(vertices + ghosts)}
        src = np.repeat(np.arange(len(vertices)), [len(rows[vertex].targets) for vertex in vertices])
        dst = np.fromiter(map(position.__getitem__, targets), np.int64, len(targets))
        weights = np.array([weight for vertex in vertices for weight in rows[vertex].weights], float)
        order = np.argsort(src * len(position) + dst, kind="stable")
        return cls(vertices, ghosts, src, dst[order], weights[order] if len(weights) else weights)


class Parcel(NamedTuple):
    """A fragment on the wire."""

    vertices: bytes
    ghosts: bytes
    degrees: bytes
    targets: bytes
    weights: bytes

    @classmethod
    def of(cls, fragment: Fragment) -> "Parcel":
        vertices, ghosts, src, dst, weights = fragment
        degrees, targets = np.bincount(src, minlength=len(vertices)), pack_rising(dst, len(vertices) + len(ghosts))
        return cls(pack_keys(vertices), pack_keys(ghosts), pack_numbers(degrees), targets, pack_numbers(weights))

    def rows(self) -> Rows:
        vertices = unpack_keys(self.vertices)
        keys = vertices + unpack_keys(self.ghosts)
        targets = [keys[i] for i in unpack_rising(self.targets, len(keys)).tolist()]
        weights = unpack_numbers(self.weights).tolist()
        ends = [0, *np.cumsum(unpack_numbers(self.degrees)).tolist()]
        return {key: Row(targets[a:b], weights[a:b]) for key, a, b in zip(vertices, ends, ends[1:], strict=False)}


async def send_rows(mail: Mail, site: int, leaving: Mapping[Key, Held]) -> int:
    """Send what the site has no copy of, and then what its copies turn out to be behind on. Returns the edges sent."""

    def parcel(keys: Iterable[Key]) -> Parcel:
        return Parcel.of(Fragment.of({key: leaving[key].row for key in keys}))

    copied = [key for key, held in leaving.items() if held.holders >> site & 1]
    sent = leaving.keys() - copied
    signatures = np.array([leaving[key].signature for key in copied], np.int64)
    mail.send(site, "rows", (parcel(sent), pack_keys(copied), pack_numbers(signatures)))
    if copied and (stale := list(compress(copied, unpack_numbers(await mail.receive(site, "stale"))))):
        mail.send(site, "fresh", parcel(stale))
        sent.update(stale)
    return sum(len(leaving[key].row.targets) for key in sent)


async def receive_rows(mail: Mail, home: int, copies: Mapping[Key, Held]) -> Rows:
    """A copy is used only if it is exactly what the home's snapshot has."""
    parcel, copied, signatures = await mail.receive(home, "rows")
    rows, stale = Parcel(*parcel).rows(), []
    for key, signature in zip(unpack_keys(copied), unpack_numbers(signatures).tolist(), strict=True):
        if key in copies and copies[key].signature == signature:
            rows[key] = copies[key].row
        stale.append(key not in rows)
    if stale:
        mail.send(home, "stale", pack_numbers(np.array(stale)))
    if any(stale):
        rows |= Parcel(*await mail.receive(home, "fresh")).rows()
    return rows
