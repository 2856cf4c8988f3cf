"""The default policy: the cheapest placement that should keep `slo_target` of the coming reads within their SLOs.

A graph that stands still is planned item by item. Where reads go to items that were only just made, no item's own past
says much, and the graph is planned by class. In a large store that is done for the warm items alone.
"""

from dataclasses import replace

import numpy as np

from ...holding import required_copies
from ...view import Proposal, View
from .by_class import ClassPlanner
from .by_item import ItemPlanner
from .feedback import with_headroom
from .reasons import COLD, REASONS, REQUIRED, WRITTEN
from .unlisted import in_two_parts

_YOUNG_TRACES = 1 / 8  # An item is young for this share of the trace, or for an epoch.
_GROWING_SHARE = 0.1  # With this share of the reads touching a young item, the graph is planned by class.
_SETTLING_EPOCHS = 8  # A shorter trace has seen few of the young items made, so it takes a smaller share.
_FEW_READS = 200  # With fewer, it is enough that items are being made.


def adaptive(view: View) -> Proposal:
    if view.whole:
        return in_two_parts(view, view.whole, adaptive)
    if view.trace.is_write.all():
        return _without_reads(view)
    if view.horizon_s is None:
        return ItemPlanner(view).fit_history() if view.slo_target == 1 else ItemPlanner(view).plan_ahead()
    view = with_headroom(view)
    young, watched = _young_share(view), min(view.trace.span_s / (_SETTLING_EPOCHS * view.epoch_s or 1e-9), 1)
    is_growing = view.graph.created_t is not None and view.graph.created_t.max() >= view.trace.reads.t[0]
    if young > _GROWING_SHARE * watched or (is_growing and len(view.trace.reads) < _FEW_READS):
        return ClassPlanner(view).propose()
    proposal = ItemPlanner(view).plan_ahead()
    return replace(proposal, births=ClassPlanner(view).births()) if young and not proposal.births else proposal


def _young_share(view: View) -> float:
    """Of the reads. What was made before the first read is the graph as it was found."""
    created_t, reads = view.graph.created_t, view.trace.reads
    if created_t is None:
        return 0
    newest_t = np.maximum.reduceat(created_t[reads.items], reads.offsets[:-1])
    young_s = max(_YOUNG_TRACES * view.trace.span_s, view.epoch_s)
    return float(np.mean((newest_t >= reads.t[0]) & (reads.t - newest_t <= young_s)))


def _without_reads(view: View) -> Proposal:
    """Copies that are only written go. The others stay, since nothing is known against them."""
    written = np.isin(np.arange(view.graph.item_count), view.trace.items)[:, None]
    required = required_copies(view)
    reason = np.where(required, REQUIRED, np.where(written, WRITTEN, COLD)).astype(np.uint8)
    return Proposal(view.placement & view.allowed & ~written | required, REASONS, reason)
