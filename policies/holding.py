"""What it costs to hold each copy, apart from reads, and where copies must or can be."""

import numpy as np
from numpy.typing import NDArray

from ..model.cost import Prices
from ..model.graph import Bools, Floats, Ints
from ..model.topology import GB
from .guard import backup_copies
from .view import View

Heat = NDArray[np.float32]  # By item, or by vertex, and origin.

REGRET = 0.5  # The share of its making that dropping a copy costs, if its item is likely to be read again.


def holding_usd(view: View, writes: Heat | Floats) -> Heat:
    """By item and DC, Eq. 2 over the trace's span plus Eq. 4 for `writes`. A write's origin pays for itself anyway."""
    prices = Prices.of(view.topology)
    storage, put, transfer = (
        np.array(usd, np.float32)
        for usd in (prices.storage_usd_per_byte_s, prices.put_usd, prices.transfer_usd_per_byte)
    )
    elsewhere = 1 - np.eye(len(put), dtype=np.float32)
    size_bytes = view.graph.size_bytes.astype(np.float32)[:, None]
    per_byte = writes @ (transfer[:, None] * elsewhere) + storage * view.trace.span_s
    return (writes @ (elsewhere * put) + size_bytes * per_byte).astype(np.float32, copy=False)


def making_usd(view: View) -> Heat:
    """By item and DC, a PUT there and the transfer from the item's home."""
    prices, graph = Prices.of(view.topology), view.graph
    transfer_usd = graph.size_bytes * np.array(prices.transfer_usd_per_byte)[graph.home]
    return transfer_usd.astype(np.float32)[:, None] + np.array(prices.put_usd, np.float32)


def required_copies(view: View) -> Bools:
    """The homes, and the second copies that `min_copies` asks for."""
    return view.graph.at_home(len(view.topology.dcs)) | backup_copies(view)


def room_bytes(view: View) -> Floats:
    return np.array([dc.capacity_gb * GB for dc in view.topology.dcs])


def stored_bytes(size_bytes: Ints, placement: Bools) -> Ints:
    return np.array([size_bytes[held].sum() for held in placement.T])
