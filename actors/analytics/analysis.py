"""The outcome of an offline job."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...policies.layouts.estimate import Estimate
from ..meter import Meter
from ..records import id_of
from .codec import unpack_numbers
from .job import Job


class Move(NamedTuple):
    """Vertices that the plan gives to a site that is not their home."""

    home: str
    site: str
    vertices: int
    edges_sent: int
    edges_reused: int  # From copies that the site had.


@dataclass(frozen=True)
class Analysis:
    """After a dry run `values` is empty, `edges` and `migrated_ratio` are the plan's, and the costs are planning's."""

    algorithm: str
    layout: str
    sites: tuple[str, ...]
    vertices: int
    edges: int
    moves: tuple[Move, ...]
    migrated_ratio: float  # The share of the edges that were sent to another DC.
    predicted: Estimate
    wan_bytes: int
    usd: float
    seconds: float
    supersteps: int
    attempts: int
    values: dict[str, Any] = field(repr=False)  # By vertex id, in order. For `hits`, (hub, authority).

    @classmethod
    def of(
        cls, job: Job, reports: Sequence[Mapping[str, Any]], sent: Meter, seconds: float, attempts: int
    ) -> "Analysis":
        plan = next(report["plan"] for report in reports if "plan" in report)
        moves, results = tuple(map(Move._make, plan["moves"])), [report for report in reports if "keys" in report]
        if job.dry_run:
            edges, edges_sent = plan["edges"], sum(move.edges_sent for move in moves)
        else:
            edges, edges_sent = sum(each["edges"] for each in results), sum(each["edges_sent"] for each in reports)
        return cls(
            algorithm=job.algorithm,
            layout=job.layout,
            sites=plan["sites"],
            vertices=plan["vertices"],
            edges=edges,
            moves=moves,
            migrated_ratio=edges_sent / max(edges, 1),
            predicted=Estimate(*plan["predicted"]),
            wan_bytes=round(sent.total("link_bytes")),
            usd=sent.total("link_usd"),
            seconds=seconds,
            supersteps=max((result["supersteps"] for result in results), default=0),
            attempts=attempts,
            values=_values(job, results) if results else {},
        )


def _values(job: Job, results: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    order = np.argsort(np.concatenate([unpack_numbers(result["numbers"]) for result in results]))
    keys = [key for result in results for key in result["keys"]]
    ids = [id_of(keys[i]) for i in order.tolist()]
    convert = {
        "number": float,
        "count": lambda value: value if math.isinf(value) else int(value),
        "vertex": ids.__getitem__,
    }[job.method.gives]
    columns = [
        map(convert, np.concatenate([unpack_numbers(piece) for piece in pieces])[order].tolist())
        for pieces in zip(*(result["columns"] for result in results), strict=True)
    ]
    return dict(zip(ids, columns[0] if len(columns) == 1 else zip(*columns, strict=True), strict=True))
