"""What each dashboard shows."""

from dataclasses import dataclass

STORE = 'instance="$store"'
DC = f'{STORE}, dc=~"$dc"'


@dataclass(frozen=True)
class Panel:
    title: str
    description: str
    unit: str  # By Grafana's name for it.
    queries: dict[str, str]  # By legend.


@dataclass(frozen=True)
class Board:
    name: str
    description: str
    figures: tuple[Panel, ...]  # Single values, in a row at the top.
    charts: tuple[Panel, ...]


def _sum(series: str, by: str) -> str:
    return f"sum by ({by}) ({series})" if by else f"sum({series})"


def now(metric: str, by: str = "", where: str = DC) -> str:
    return _sum(f"geolayer_{metric}{{{where}}}", by)


def agreed(metric: str, by: str = "", where: str = DC) -> str:
    """For what every DC tells alike, where each has an endpoint of its own."""
    return _sum(f"max without (site) (geolayer_{metric}{{{where}}})", by)


def rate(metric: str, by: str = "", where: str = DC) -> str:
    return _sum(f"rate(geolayer_{metric}{{{where}}}[$__rate_interval])", by)


def hourly(metric: str, by: str = "", where: str = DC) -> str:
    return f"3600 * {rate(metric, by, where)}"


def growth(metric: str, by: str = "", where: str = DC) -> str:
    """Over the dashboard's whole time range."""
    return _sum(f"increase(geolayer_{metric}{{{where}}}[$__range])", by)


def quantile(share: float, metric: str, by: str = "", where: str = DC) -> str:
    return f"histogram_quantile({share}, {rate(f'{metric}_bucket', f'le, {by}' if by else 'le', where)})"


def percentiles(metric: str, where: str = DC) -> dict[str, str]:
    return {f"p{percent}": quantile(percent / 100, metric, where=where) for percent in (50, 90, 99)}


# A baseline is for the whole store: a read is billed at its origin, and storage where an item is or would be homed.
_SERVING = f'{STORE}, component!="analytics"'
_OBJECTIVE = f"{growth('cost_usd_total', where=_SERVING)} + {growth('association_penalty_usd_total', where=STORE)}"
_LINK = "{{dc}} to {{to}}"

BILL = Panel(
    "Billed",
    "Dollars billed in the time range, without the penalty.",
    "currencyUSD",
    {"billed": growth("cost_usd_total")},
)
WITHIN_SLO = Panel(
    "Reads within SLO",
    "The share of answered reads that met their SLO in the time range.",
    "percentunit",
    {"met": f"1 - {growth('slo_misses_total')} / {growth('reads_total')}"},
)
SAVED = Panel(
    "Saved",
    "What homes alone, or copies everywhere, would have cost in the time range, less what the store did. Both sides"
    " include the association penalty and leave out offline jobs. Always for all DCs.",
    "currencyUSD",
    {"against {{policy}}": f"{growth('baseline_usd_total', 'policy', STORE)} - scalar({_OBJECTIVE})"},
)
SPENDING = Panel(
    "Bill by component",
    "Dollars an hour, without the association penalty.",
    "currencyUSD",
    {"{{component}}": hourly("cost_usd_total", "component")},
)
READ_LATENCY = Panel(
    "Read latency", "As measured at the origin, for reads and traversals.", "s", percentiles("read_duration_seconds")
)

OVERVIEW = Board(
    "overview",
    "Whether the store is up, fast and cheap.",
    (
        Panel(
            "Actors down",
            "DC and cluster actors that did not answer the last scrape.",
            "short",
            {"down": f"sum(1 - max without (site) (geolayer_actor_up{{{DC}}}))"},
        ),
        Panel(
            "Uncovered homes",
            "DCs that should have a complete backup and do not, and so could not be succeeded now.",
            "short",
            {"uncovered": agreed("uncovered")},
        ),
        WITHIN_SLO,
        BILL,
        SAVED,
    ),
    (
        Panel(
            "Roster",
            "DCs by state, and those that take writes. A DC that is cut off from the majority does not.",
            "short",
            {"{{state}}": agreed("roster_state", "state"), "taking writes": now("serving_as_home")},
        ),
        Panel(
            "Takeovers",
            "Times that a DC was succeeded, and changes of the roster, since the store was made.",
            "short",
            {"{{dc}}": agreed("takeovers_total", "dc"), "eras": agreed("roster_era", where=STORE)},
        ),
        Panel(
            "Catching up",
            "Vertices that have yet to return to their DC, and items that residency rules keep unavailable.",
            "short",
            {"{{reason}} at {{dc}}": now("displaced_items", "dc, reason")},
        ),
        Panel(
            "Requests",
            "Requests answered a second. A batch of writes is one request.",
            "reqps",
            {"reads": rate("reads_total"), "writes": rate("write_duration_seconds_count")},
        ),
        Panel(
            "Failed requests",
            "Requests that a DC could not serve, by reason.",
            "reqps",
            {"{{reason}}": rate("failed_requests_total", "reason")},
        ),
        READ_LATENCY,
        SPENDING,
        Panel(
            "Replication lag",
            "The longest that each DC has gone without acknowledging changes that it is owed.",
            "s",
            {"{{to}}": f"max by (to) (geolayer_replication_lag_seconds{{{DC}}})"},
        ),
        Panel(
            "Queues",
            "Requests that wait, chores owed to other homes, and changes that copies have yet to acknowledge.",
            "short",
            {"{{queue}}": now("queue_depth", "queue"), "changes": now("replication_lag_changes")},
        ),
        Panel(
            "Restarts and resynchronisations",
            "Actors that restarted, and replication logs that overflowed, since the store was brought up.",
            "short",
            {"{{kind}} restarts": now("restarts_total", "kind"), "resynchronisations": now("resyncs_total")},
        ),
        Panel(
            "Memory",
            "Each actor's own memory, without the pages of its data file.",
            "bytes",
            {"{{actor}}": now("actor_memory_bytes", "actor")},
        ),
    ),
)

COST = Board(
    "cost",
    "Where the dollars go, and what placement saves.",
    (
        BILL,
        Panel(
            "Association penalty",
            "What the objective charged in the time range for reads that span DCs. No cloud bills it.",
            "currencyUSD",
            {"penalty": growth("association_penalty_usd_total")},
        ),
        SAVED,
        Panel(
            "Billing clock",
            "Seconds of storage billed in a second. Above 1, storage dollars run ahead of the wall clock.",
            "short",
            {"speedup": agreed("billing_speedup_ratio", where=STORE)},
        ),
    ),
    (
        SPENDING,
        Panel(
            "Bill by DC",
            "Dollars an hour, by the DC that counted them.",
            "currencyUSD",
            {"{{dc}}": hourly("cost_usd_total", "dc")},
        ),
        Panel(
            "Against fixed policies",
            "Dollars an hour with the association penalty, beside estimates for homes alone and for copies everywhere."
            " The estimates leave out making copies and control traffic. Always for all DCs.",
            "currencyUSD",
            {
                "this store": f"{hourly('cost_usd_total', where=_SERVING)}"
                f" + {hourly('association_penalty_usd_total', where=STORE)}",
                "{{policy}}": hourly("baseline_usd_total", "policy", STORE),
            },
        ),
        Panel(
            "Association penalty by origin",
            "Dollars an hour that the objective charges, and no cloud does.",
            "currencyUSD",
            {"{{dc}}": hourly("association_penalty_usd_total", "dc")},
        ),
        Panel(
            "Transfer cost by link",
            "Dollars an hour for the bytes on each link. This is another view of the bill, not an addition to it.",
            "currencyUSD",
            {_LINK: hourly("link_cost_usd_total", "dc, to")},
        ),
        Panel(
            "Bytes by link",
            "All that crosses the WAN, control traffic included.",
            "binBps",
            {_LINK: rate("link_bytes_total", "dc, to")},
        ),
        Panel(
            "Offline jobs",
            "Jobs that ended since the store was brought up. Empty until the first.",
            "short",
            {"{{algorithm}} {{outcome}}": now("jobs_total", "algorithm, outcome", STORE)},
        ),
        Panel(
            "Time in offline jobs",
            "Since the store was brought up.",
            "s",
            {"jobs": now("job_seconds_total", where=STORE)},
        ),
    ),
)

LATENCY = Board(
    "latency",
    "How long requests take at each origin, and why.",
    (
        WITHIN_SLO,
        Panel(
            "SLO target",
            "The share of reads that placement aims to keep within SLO.",
            "percentunit",
            {"target": agreed("slo_target_ratio", where=STORE)},
        ),
        Panel(
            "Mean read latency",
            "Over the time range.",
            "s",
            {"mean": f"{growth('read_duration_seconds_sum')} / {growth('read_duration_seconds_count')}"},
        ),
        Panel(
            "Local reads",
            "The share of reads in the time range that their origin served alone.",
            "percentunit",
            {"local": growth("reads_total", where=f'{DC}, layer="local"') + f" / {growth('reads_total')}"},
        ),
    ),
    (
        READ_LATENCY,
        Panel(
            "Read latency by origin",
            "The 99th percentile.",
            "s",
            {"{{dc}}": quantile(0.99, "read_duration_seconds", "dc")},
        ),
        Panel(
            "Reads within SLO by origin",
            "The share of answered reads that met their SLO.",
            "percentunit",
            {"{{dc}}": f"1 - {rate('slo_misses_total', 'dc')} / {rate('reads_total', 'dc')}"},
        ),
        Panel(
            "Margin over the target by origin",
            "The share of a DC's reads that met their SLO, less its own target or else the store's.",
            "percentunit",
            {
                "{{dc}}": f"1 - {rate('slo_misses_total', 'dc')} / {rate('reads_total', 'dc')}"
                f" - {agreed('origin_slo_target_ratio', 'dc')}"
            },
        ),
        Panel(
            "Reads by layer",
            "local: the origin held everything. remembered: it knew whom to ask. A number: the highest layer asked.",
            "reqps",
            {"{{layer}}": rate("reads_total", "layer")},
        ),
        Panel(
            "Write latency",
            "From the origin's receipt of a write to its home's acknowledgement.",
            "s",
            percentiles("write_duration_seconds"),
        ),
        Panel("Round trips", "As the DCs measure them.", "s", {_LINK: now("link_round_trip_seconds", "dc, to")}),
    ),
)

PLACEMENT = Board(
    "placement",
    "Where the copies are, and how they move.",
    (
        Panel(
            "Policy", "The policy that places copies.", "short", {"{{policy}}": agreed("policy_info", "policy", STORE)}
        ),
        Panel(
            "Paused", "Whether placement is paused.", "bool_yes_no", {"paused": agreed("placement_paused", where=STORE)}
        ),
        Panel("Items", "Vertices and edges, each counted at its home.", "short", {"{{kind}}": now("items", "kind")}),
        Panel(
            "Copies per item",
            "The home's included. Always for all DCs.",
            "short",
            {"copies": f"1 + {now('copies', where=STORE)} / {now('items', where=STORE)}"},
        ),
    ),
    (
        Panel("Copies by DC", "Copies of items that are homed elsewhere.", "short", {"{{dc}}": now("copies", "dc")}),
        Panel(
            "Stored bytes",
            "The billed size of homes and copies.",
            "bytes",
            {"{{dc}} {{role}}": now("stored_bytes", "dc, role")},
        ),
        Panel(
            "Moves",
            "Copies made and dropped, and homes handed over, counted at the item's home.",
            "ops",
            {
                "made": rate("copies_created_total"),
                "dropped": rate("copies_evicted_total"),
                "homes": rate("homes_moved_total"),
                "tombstones collected": rate("collected_total"),
            },
        ),
        Panel(
            "Refused moves",
            "What the policy proposed and the guard refused. A move counts again in each epoch that refuses it.",
            "ops",
            {"{{reason}}": rate("refused_moves_total", "reason", STORE)},
        ),
        Panel(
            "Epoch time", "Planning an epoch and carrying it out.", "s", percentiles("epoch_duration_seconds", STORE)
        ),
        Panel(
            "Epochs",
            "Epochs a minute. None runs while placement is paused or nothing has changed.",
            "opm",
            {
                "run": f"60 * {rate('epoch_duration_seconds_count', where=STORE)}",
                "failed": f"60 * {rate('failed_epochs_total', where=STORE)}",
            },
        ),
    ),
)

BOARDS = (OVERVIEW, COST, LATENCY, PLACEMENT)
