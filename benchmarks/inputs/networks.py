"""The benchmarks' topologies. Those of AWS are made from cloudping.co's round trips and Skyplane's prices."""

import csv
import json
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from statistics import median

from geolayer.model.formats.topology_file import Document, format_document, read_document

from .sources import data_file

ASSUMED_MBPS = 80
TEN_REGIONS = {  # With the latitude and longitude of the nearest city.
    "virginia": ("us-east-1", 39.0, -77.5),
    "oregon": ("us-west-2", 45.8, -119.7),
    "sao-paulo": ("sa-east-1", -23.5, -46.6),
    "london": ("eu-west-2", 51.5, -0.1),
    "frankfurt": ("eu-central-1", 50.1, 8.7),
    "cape-town": ("af-south-1", -33.9, 18.4),
    "mumbai": ("ap-south-1", 19.1, 72.9),
    "singapore": ("ap-southeast-1", 1.4, 103.8),
    "tokyo": ("ap-northeast-1", 35.7, 139.7),
    "sydney": ("ap-southeast-2", -33.9, 151.2),
}


def write_network(name: str, path: Path, data: Path = Path()) -> None:
    """`name` is alibaba-4, aws-10, aws-32, a built-in topology or a file. Only those of AWS need `data`."""
    path.write_text(format_document(_document(name, data)))


def round_trips_ms(data: Path) -> dict[str, dict[str, float]]:
    """Between AWS regions, each the mean of its two directions."""
    one_way = json.loads(data_file(data, "pings").read_text())["data"]
    return {a: {b: (one_way[a][b] + one_way[b][a]) / 2 if a != b else 0 for b in one_way} for a in one_way}


def _document(name: str, data: Path) -> Document:
    if name == "alibaba-4":  # The sites of the GeoLayer paper's offline experiment.
        five = read_document("alibaba-5")
        dcs = [dc for dc in five["dc"] if dc["name"] != "us-west"]
        return five | {"dc": dcs, "link": [link for link in five["link"] if "us-west" not in link["between"]]}
    if name == "aws-32":
        return _aws(data, {region: region for region in sorted(round_trips_ms(data))})
    if name == "aws-10":
        ten = _aws(data, {dc: region for dc, (region, *_) in TEN_REGIONS.items()})
        for dc in ten["dc"]:
            _, dc["latitude"], dc["longitude"] = TEN_REGIONS[dc["name"]]
        for link in ten["link"]:
            link["rtt_ms"] = round(link["rtt_ms"])
        return ten
    return read_document(name)


def _aws(data: Path, regions: Mapping[str, str]) -> Document:
    """A DC's price of transfer is its median to the others, where it has any. Other prices are those of global-8."""
    rtt_ms, dcs = round_trips_ms(data), []
    with data_file(data, "transfer").open(newline="") as file:
        prices = [row for row in csv.DictReader(file) if row["dst"] in regions.values()]
    for dc, region in regions.items():
        usd = [float(row["cost"]) for row in prices if row["src"] == region]
        dcs.append({"name": dc} | ({"transfer_usd_per_gb": median(usd)} if usd else {}))
    links = [
        {"between": [a, b], "rtt_ms": rtt_ms[regions[a]][regions[b]], "mbps": ASSUMED_MBPS}
        for a, b in combinations(regions, 2)
    ]
    return {"prices": read_document("global-8")["prices"], "dc": dcs, "link": links}
