"""What a DC's reads and storage add to its meter. Writes and copies are billed by the home that makes them."""

from collections.abc import Collection, Sequence

from ...records import Record
from ..state.site import Site
from .reads import Read

Lots = dict[int, list[int]]  # A route, as the sizes of the items that each DC serves.


def bill_route(site: Site, read: Read) -> float:
    """Eq. 3 and 5 for the route taken, and for those that `home` and `full` would take. Returns its Eq. 1 latency."""
    served: Lots = {}
    at_home: Lots = {}
    served_by = read.served_by
    for key, record in read.records.items():
        dc = served_by[key]
        home, size_bytes = (record.home, len(record.body or b"")) if record else (dc, 0)
        served.setdefault(dc, []).append(size_bytes)
        at_home.setdefault(home, []).append(size_bytes)

    meter = site.node.meter
    read_usd, association_usd, modelled_ms = _price(site, served)
    meter["usd", "read"] += read_usd
    meter["usd", "association"] += association_usd
    meter["baseline_usd", "home"] += read_usd + association_usd if at_home == served else sum(_price(site, at_home)[:2])
    meter["baseline_usd", "full"] += len(read.records) * site.prices.get_usd[site.dc]
    return modelled_ms


def bill_local(site: Site, reads: Sequence[Collection[Record]]) -> None:
    """`bill_route`, for reads that this DC served alone."""
    meter, dc, get_usd, home_usd = site.node.meter, site.dc, site.prices.get_usd[site.dc], 0.0
    for records in reads:
        at_home: Lots = {}
        for record in records:
            if record.home != dc:
                at_home.setdefault(record.home, []).append(len(record.body or b""))
        own = len(records) - sum(map(len, at_home.values()))
        home_usd += own * get_usd + (sum(_price(site, at_home, own > 0)[:2]) if at_home else 0)
    usd = sum(map(len, reads)) * get_usd
    meter["usd", "read"] += usd
    meter["baseline_usd", "home"] += home_usd
    meter["baseline_usd", "full"] += usd


def at_once_ms(site: Site, read: Read) -> float:
    """Eq. 1, had all the read's items been fetched at once."""
    size_bytes = dict.fromkeys(read.served_by.values(), 0)
    for key, record in read.records.items():
        size_bytes[read.served_by[key]] += len(record.body or b"") if record else 0
    return max((site.config.topology.latency_ms(site.dc, *part) for part in size_bytes.items()), default=0)


def count_reads(
    site: Site, how: str, latency_s: float, count: int, missed: int, modelled_ms: float = 0, modelled_missed: int = 0
) -> None:
    """`how` their items were found: all local, at remembered holders, or by asking up to that layer."""
    meter = site.node.meter
    meter["reads", how] += count
    meter.observe("read_seconds", latency_s, count)
    meter[("reads_within_slo",)] += count - missed
    meter[("modelled_read_seconds",)] += count * modelled_ms / 1e3
    meter[("modelled_within_slo",)] += count - modelled_missed


def bill_storage(site: Site, billing_s: float) -> None:
    """Eq. 2, for what this DC holds now."""
    counts, meter, prices = site.storage.now.counts, site.node.meter, site.prices
    home_bytes = counts["home_bytes"]
    meter["usd", "storage"] += prices.storage(site.dc, home_bytes + counts["copy_bytes"], billing_s)
    meter["baseline_usd", "home"] += prices.storage(site.dc, home_bytes, billing_s)
    meter["baseline_usd", "full"] += sum(prices.storage(dc, home_bytes, billing_s) for dc in site.config.tree.dcs)


def _price(site: Site, lots: Lots, others: int = 0) -> tuple[float, float, float]:
    """The read cost, the penalty and the Eq. 1 latency of a route, on which `others` DCs serve as well."""
    prices, origin, read_usd, remote_ms = site.prices, site.dc, 0.0, []
    for dc, sizes in lots.items():
        size_bytes = sum(sizes)
        read_usd += prices.read(origin, dc, len(sizes), size_bytes)
        if dc != origin:
            remote_ms.append(site.config.topology.latency_ms(origin, dc, size_bytes))
    return (
        (read_usd, prices.association(len(lots) + others, remote_ms), max(remote_ms)) if remote_ms else (read_usd, 0, 0)
    )
