"""The public files that benchmarks read: where each goes in the folder DATA, and where to get it."""

from pathlib import Path

SNAP = "https://snap.stanford.edu/data"
TRAVEL = "travel_stackexchange_com/{} in https://github.com/gagolews/teaching-data"
GEONAMES = "https://download.geonames.org/export/dump"

SOURCES = {
    "wiki": ("wiki-vote/wiki-Vote.txt.gz", f"{SNAP}/wiki-Vote.txt.gz"),
    "facebook": ("facebook/facebook_combined.txt.gz", f"{SNAP}/facebook_combined.txt.gz"),
    "slashdot": ("slashdot/soc-Slashdot0902.txt.gz", f"{SNAP}/soc-Slashdot0902.txt.gz"),
    "collegemsg": ("collegemsg/CollegeMsg.txt.gz", f"{SNAP}/CollegeMsg.txt.gz"),
    **{
        table.lower(): (f"stackexchange/{table}.csv.gz", TRAVEL.format(f"{table}.csv.gz"))
        for table in ("Users", "Posts", "Comments", "Votes")
    },
    "cities": ("geonames/cities15000.zip", f"{GEONAMES}/cities15000.zip"),
    "countries": ("geonames/countryInfo.txt", f"{GEONAMES}/countryInfo.txt"),
    "pings": (
        "cloud/aws-ping-p50-1y.json",
        "aws-ping-p50-1y.json in https://github.com/oaustegard/oaustegard.github.io",
    ),
    "transfer": (
        "cloud/aws_transfer_costs.csv",
        "skyplane/data/aws_transfer_costs.csv in https://github.com/skyplane-project/skyplane",
    ),
    "snb": ("snb-test", "the test data in https://github.com/ldbc/ldbc_snb_interactive_v1_impls"),
    "tinkerpop": ("tinkerpop", "the feature files and toy graphs of 3.8.1 in https://github.com/apache/tinkerpop"),
}


def data_file(data: Path, name: str) -> Path:
    place, source = SOURCES[name]
    if not (path := data / place).exists():
        raise SystemExit(f"{path} is missing; download {source}")
    return path
