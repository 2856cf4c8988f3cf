"""The topologies that need no file.

Prices are Alibaba Cloud's, from Table II of the GeoLayer paper (arXiv:2509.02106). The links of `alibaba-5` are its
Table I. `global-8` has the paper's eight sites, with Hong Kong standing in for Beijing; its round trips are
cloudping.co's one-year medians between AWS regions (May 2025), and its bandwidth is assumed, near Table I's mean.
Coordinates are those of the nearest city.
"""

from itertools import chain, combinations
from typing import Any

_PRICES = {
    "storage_usd_per_gb_month": 0.016,
    "get_usd_per_million": 0.10,
    "put_usd_per_million": 1.40,
    "transfer_usd_per_gb": 0.043,
}


def _document(sites: dict[str, tuple[float, float]], rtt_ms: list[list[int]], mbps: list[list[int]]) -> dict[str, Any]:
    """`rtt_ms` and `mbps` are upper triangles: row i runs from site i to each later site."""
    links = zip(combinations(sites, 2), chain(*rtt_ms), chain(*mbps), strict=True)
    return {
        "prices": _PRICES,
        "dc": [{"name": name, "latitude": lat, "longitude": lon} for name, (lat, lon) in sites.items()],
        "link": [{"between": list(pair), "rtt_ms": rtt, "mbps": rate} for pair, rtt, rate in links],
    }


BUILTIN = {
    "alibaba-5": _document(
        {
            "us-east": (39.0, -77.5),
            "us-west": (37.4, -122.0),
            "london": (51.5, -0.1),
            "singapore": (1.3, 103.8),
            "beijing": (39.9, 116.4),
        },
        rtt_ms=[[69, 80, 225, 226], [136, 178, 145], [213, 256], [75]],
        mbps=[[96, 92, 66, 68], [93, 80, 77], [74, 42], [96]],
    ),
    "global-8": _document(
        {
            "hong-kong": (22.3, 114.2),
            "seoul": (37.6, 127.0),
            "singapore": (1.3, 103.8),
            "sydney": (-33.9, 151.2),
            "frankfurt": (50.1, 8.7),
            "london": (51.5, -0.1),
            "virginia": (39.0, -77.5),
            "mexico": (19.4, -99.1),
        },
        rtt_ms=[
            [39, 37, 128, 194, 207, 198, 214],
            [74, 145, 231, 242, 179, 196],
            [95, 161, 172, 219, 242],
            [252, 266, 200, 213],
            [18, 93, 149],
            [78, 133],
            [58],
        ],
        mbps=[[80] * later for later in range(7, 0, -1)],
    ),
}
