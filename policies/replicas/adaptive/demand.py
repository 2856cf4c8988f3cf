"""The reads and writes that an item has ahead of it, judged by what became of the items that were like it.

The trace is cut into periods. At the start of each, every item has a class, made only of what was known then: its kind
and degree, its age, and its reads and writes so far. One that is made during the period has the class of its birth.
A class's rate is what its members went on to get. Where the reads come from goes by the item's home and its own past.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.births import LARGE_BYTES
from ....model.decay import HALF_LIVES_S
from ....model.graph import Floats, Ints
from ....model.trace import Trace
from ...holding import Heat
from ...view import View
from .blending import tally

_MAX_PERIODS = 8
_PRIOR_ITEMS = 20  # A class with fewer members than these is taken to be like the wider one that it is part of.
_PRIOR_BIRTHS = 2  # Labels may have nothing in common, so their own members count for more.
_PRIOR_READS = 200  # Likewise, a home with fewer reads is taken to have everyone's mix of origins.
_PERSISTENCE = 0.5  # With nothing else to go by, this share of what an item has had is still to come.
_OWN_WEIGHTS = 4.0 ** np.arange(7)  # The reads at which an item's own origins may count as much as its home's.
_MAX_OBSERVATIONS = 20_000

_GRADE = np.ceil(np.log2(np.arange(4097) + 1) / 2).astype(np.int64)  # 0, 1-3, 4-15, and so on.
_GRADES = int(_GRADE[-1]) + 1
_SHAPES = 1 + 3 * _GRADES  # Edges; and vertices by their edges out and in.
_HISTORIES = 2 * _GRADES**3
_UNREAD_AGES = 3  # Of an item that was seen made: in this period, in the last, or before.


class Expected(NamedTuple):
    """Over a stretch as long as the trace, for items or for classes of births."""

    reads: Heat  # By origin too.
    writes: Floats


class _State(NamedTuple):
    """By item, at the start of a period."""

    kind: Ints  # Its class. Those of births come after all others.
    prior: Floats  # For reads and for writes, what is to come if its class says nothing.
    left: Floats  # The share of the trace that is still ahead of it. 0 if it is made after the period.


@dataclass(frozen=True, eq=False)
class Demand:
    view: View

    @cached_property
    def created_t(self) -> Floats:
        """What was made before the first read is the graph as it was found."""
        graph, trace = self.view.graph, self.view.trace
        if graph.created_t is None:
            return np.full(graph.item_count, -np.inf)
        return np.where(graph.created_t < trace.reads.t[0], -np.inf, graph.created_t)

    @cached_property
    def born(self) -> Ints:
        """The items that were made during the trace, oldest first."""
        born = np.flatnonzero(self.created_t > -np.inf)
        return born[np.argsort(self.created_t[born], kind="stable")]

    @cached_property
    def birth_classes(self) -> tuple[Ints, Ints]:
        """Each class as whether it is of edges, its label, and whether it is large; and that of each of `born`."""
        graph, born = self.view.graph, self.born
        label = np.zeros(len(born), np.int64) if graph.label is None else graph.label[born]
        codes = 4 * label + 2 * (born >= graph.vertex_count) + (graph.size_bytes[born] >= LARGE_BYTES)
        codes, class_of = np.unique(codes, return_inverse=True)
        return np.column_stack([codes >> 1 & 1, codes >> 2, codes & 1]), class_of

    @cached_property
    def bounds_t(self) -> Floats:
        """No period is shorter than an epoch, as the store could not have acted any sooner."""
        view, t = self.view, self.view.trace.t
        count = int(np.clip(view.trace.span_s // view.epoch_s, 1, _MAX_PERIODS)) if view.epoch_s else _MAX_PERIODS
        return np.linspace(t[0], t[-1], count + 1)

    @cached_property
    def periods(self) -> list[Trace]:
        """The reads of each."""
        return _cut(self.view.trace.reads, self.bounds_t)

    def by_period(self) -> Iterator[Expected]:
        """For each item, at the start of each period and then now. Only the classes' rates know what came later."""
        own, weight = self._earlier(len(HALF_LIVES_S) - 1), self._own_weight
        prior = (weight * self._mix)[self.view.graph.home]
        for period, state in enumerate(self._states):
            reads, writes = self._rates[:, state.kind] + self._doubt[state.kind] * state.prior
            shares = own + prior
            shares *= (reads / (shares @ np.ones(own.shape[1], np.float32))).astype(np.float32)[:, None]
            yield Expected(shares, writes)
            if period < len(self.periods):
                own += self._by_origin[period]

    def of_births(self, homes: Ints, classes: Ints) -> Expected:
        kind = _SHAPES * _HISTORIES + classes
        return Expected(self._mix[homes] * self._rates[0, kind, None].astype(np.float32), self._rates[1, kind])

    @cached_property
    def _by_origin(self) -> list[Heat]:
        shape = self.view.placement.shape
        return [tally(reads.items, reads.origin[reads.request_of], None, shape) for reads in self.periods]

    @cached_property
    def _counts(self) -> Floats:
        """By period, reads or writes, and item. The write that makes an item is left out."""
        trace, count = self.view.trace, self.view.graph.item_count
        counts = np.zeros((len(self.periods), 2, count))
        for period, (reads, writes) in enumerate(zip(self.periods, _cut(trace.writes, self.bounds_t), strict=True)):
            later = writes.t[writes.request_of] > self.created_t[writes.items]
            counts[period] = np.bincount(reads.items, None, count), np.bincount(writes.items[later], None, count)
        return counts

    @cached_property
    def _states(self) -> list[_State]:
        graph, bounds_t, created_t = self.view.graph, self.bounds_t, self.created_t
        period_s, span_s = bounds_t[1] - bounds_t[0], max(bounds_t[-1] - bounds_t[0], 1e-9)
        nearest = int(np.abs(np.log(np.array(HALF_LIVES_S) / max(period_s, 1e-9))).argmin())
        recent, so_far = self._earlier(nearest).sum(axis=1), np.zeros((2, graph.item_count))
        so_far[0] = self._earlier(len(HALF_LIVES_S) - 1).sum(axis=1)
        birth_kind = np.zeros(graph.item_count, np.int64)
        birth_kind[self.born] = _SHAPES * _HISTORIES + self.birth_classes[1]

        states = []
        for period, t in enumerate(bounds_t):
            is_now = period == len(self.periods)
            exists = (created_t < t) | is_now
            edges = exists[graph.vertex_count :]
            out, into = (np.bincount(end[edges], minlength=graph.vertex_count) for end in (graph.src, graph.dst))
            shape = np.pad(1 + np.minimum(out, 2) * _GRADES + _grade(into), (0, graph.edge_count))
            history = (_grade(recent) * _GRADES + _grade(so_far[0])) * _GRADES + _grade(so_far[1])
            kind = np.where(exists, (2 * history + (created_t >= t - period_s)) * _SHAPES + shape, birth_kind)
            # Until one that was seen made is read, its label is all that tells it from the others.
            unread = exists & (created_t > -np.inf) & (so_far[0] == 0)
            kind[unread] = birth_kind[unread] + len(self.birth_classes[0]) * (1 + (created_t[unread] < t - period_s))
            left = (bounds_t[-1] - np.maximum(created_t, t)) / span_s * (created_t <= t + period_s)
            states.append(_State(kind, _PERSISTENCE * so_far, left))
            if not is_now:
                recent, so_far = self._counts[period, 0], so_far + self._counts[period]
        return states

    @cached_property
    def _tallies(self) -> Floats:
        """By class: the reads and the writes that followed, and its members' time, in traces."""
        size = _SHAPES * _HISTORIES + _UNREAD_AGES * len(self.birth_classes[0])
        tallies, ahead = np.zeros((3, size)), self._counts.sum(axis=0)
        for state, counts in zip(self._states, self._counts, strict=False):
            tallies += [np.bincount(state.kind, each, size) for each in (*(ahead * (state.left > 0)), state.left)]
            ahead = ahead - counts
        return tallies

    @cached_property
    def _rates(self) -> Floats:
        """For reads and for writes, by class, shrunk toward its history whatever the shape, and that toward all."""
        tallies, split = self._tallies, _SHAPES * _HISTORIES
        established, births = tallies[:, :split].reshape(3, _HISTORIES, _SHAPES), tallies[:, split:]
        by_history = _shrunk(established.sum(axis=2), _mean(established.sum(axis=2)))
        rates = _shrunk(established, by_history[..., None]).reshape(2, -1)
        return np.hstack([rates, _shrunk(births, _mean(births), _PRIOR_BIRTHS)])

    @cached_property
    def _doubt(self) -> Floats:
        """By class, the weight that is left for an item's own past when few have had a history like it."""
        members = self._tallies[2, : _SHAPES * _HISTORIES].reshape(_HISTORIES, _SHAPES)
        doubt = _PRIOR_ITEMS**2 / (members + _PRIOR_ITEMS) / (members.sum(axis=1, keepdims=True) + _PRIOR_ITEMS)
        return np.pad(doubt.ravel(), (0, _UNREAD_AGES * len(self.birth_classes[0])))

    @cached_property
    def _mix(self) -> Heat:
        """By home, the share of its items' reads that comes from each origin."""
        home, dc_count = self.view.graph.home, self.view.placement.shape[1]
        totals = np.sum(self._by_origin, axis=0)
        pairs = np.column_stack([np.bincount(home, column, dc_count) for column in totals.T])
        everyone = (pairs.sum(axis=0) + 1) / (pairs.sum() + dc_count)
        pairs += _PRIOR_READS * totals.sum() / len(self.view.trace.reads) * everyone
        return (pairs / pairs.sum(axis=1, keepdims=True)).astype(np.float32)

    @cached_property
    def _own_weight(self) -> np.float32:
        """The one of `_OWN_WEIGHTS` that best predicts the origins of the last period's reads."""
        if len(self.periods) < 2:
            return np.float32(np.median(_OWN_WEIGHTS))
        reads, weights = self.periods[-1], _OWN_WEIGHTS[:, None]
        step = len(reads.items) // _MAX_OBSERVATIONS + 1
        item, origin = reads.items[::step], reads.origin[reads.request_of[::step]]
        own = np.sum([counts[item] for counts in self._by_origin[:-1]], axis=0)
        usual = self._mix[self.view.graph.home[item], origin]
        chance = (own[np.arange(len(item)), origin] + weights * usual) / (own.sum(axis=1) + weights)
        return np.float32(_OWN_WEIGHTS[np.log(chance).sum(axis=1).argmax()])

    def _earlier(self, half_life: int) -> Heat:
        earlier, shape = self.view.earlier, self.view.placement.shape
        return np.zeros(shape, np.float32) if earlier is None else earlier.table(shape, half_life)


def _cut(trace: Trace, bounds_t: Floats) -> list[Trace]:
    parts = []
    for t in bounds_t[1:-1]:
        part, trace = trace.split(int(np.searchsorted(trace.t, t)))
        parts.append(part)
    return [*parts, trace]


def _grade(counts: np.ndarray) -> Ints:
    return _GRADE[np.minimum(counts + 0.5, len(_GRADE) - 1).astype(np.int64)]


def _mean(tallies: Floats) -> Floats:
    return tallies[:2].sum(axis=1, keepdims=True) / max(tallies[2].sum(), 1e-9)


def _shrunk(tallies: Floats, toward: Floats, prior: int = _PRIOR_ITEMS) -> Floats:
    return (tallies[:2] + prior * toward) / (tallies[2] + prior)
