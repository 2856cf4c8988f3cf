"""What a DC's reads and storage add to its meter. Writes and copies are billed by the home that makes them."""

from collections import Counter

from .reads import Read
from .state.site import Site

Lots = dict[int, tuple[int, int]]  # A route, as each DC's item count and bytes.


def bill_route(site: Site, read: Read) -> float:
    """Eq. 3 and 5 for the route taken, and for those that `home` and `full` would take. Returns its Eq. 1 latency."""
    served: Lots = {}
    at_home: Lots = {}
    for key, record in read.records.items():
        dc = read.served_by[key]
        home, size_bytes = (record.home, len(record.body or b"")) if record else (dc, 0)
        count, total_bytes = served.get(dc, (0, 0))
        served[dc] = count + 1, total_bytes + size_bytes
        count, total_bytes = at_home.get(home, (0, 0))
        at_home[home] = count + 1, total_bytes + size_bytes

    meter = site.node.meter
    read_usd, association_usd, modelled_ms = _price(site, served)
    meter["usd", "read"] += read_usd
    meter["usd", "association"] += association_usd
    meter["baseline_usd", "home"] += read_usd + association_usd if at_home == served else sum(_price(site, at_home)[:2])
    meter["baseline_usd", "full"] += site.prices.read(site.dc, site.dc, len(read.records), 0)
    return modelled_ms


def at_once_ms(site: Site, read: Read) -> float:
    """Eq. 1, had all the read's items been fetched at once."""
    size_bytes = Counter[int]()
    for key, record in read.records.items():
        size_bytes[read.served_by[key]] += record.size_bytes if record else 0
    return max((site.config.topology.latency_ms(site.dc, *part) for part in size_bytes.items()), default=0)


def count_read(site: Site, read: Read, latency_s: float, modelled_ms: float) -> None:
    meter, local = site.node.meter, set(read.served_by.values()) <= {site.dc}
    meter["reads", str(read.layer) if read.layer else "local" if local else "remembered"] += 1
    meter.observe("read_seconds", latency_s)
    meter[("reads_within_slo",)] += latency_s * 1e3 <= read.terms.slo_ms
    meter[("modelled_read_seconds",)] += modelled_ms / 1e3
    meter[("modelled_within_slo",)] += modelled_ms <= read.terms.slo_ms


def bill_storage(site: Site, billing_s: float) -> None:
    """Eq. 2, for what this DC holds now."""
    counts, meter, prices = site.storage.now.counts, site.node.meter, site.prices
    home_bytes = counts["home_bytes"]
    meter["usd", "storage"] += prices.storage(site.dc, home_bytes + counts["copy_bytes"], billing_s)
    meter["baseline_usd", "home"] += prices.storage(site.dc, home_bytes, billing_s)
    meter["baseline_usd", "full"] += sum(prices.storage(dc, home_bytes, billing_s) for dc in site.config.tree.dcs)


def _price(site: Site, lots: Lots) -> tuple[float, float, float]:
    """The read cost, the penalty and the Eq. 1 latency of a route."""
    prices, origin, read_usd, remote_ms = site.prices, site.dc, 0.0, []
    for dc, (count, size_bytes) in lots.items():
        read_usd += prices.read(origin, dc, count, size_bytes)
        if dc != origin:
            remote_ms.append(site.config.topology.latency_ms(origin, dc, size_bytes))
    return (read_usd, prices.association(len(lots), remote_ms), max(remote_ms)) if remote_ms else (read_usd, 0, 0)
