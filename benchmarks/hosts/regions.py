"""The store of docs/cluster.md on three hosts, each of which loses power while a client on a fourth writes.

Run as root, with iproute2:  python benchmarks/hosts/regions.py

The topology, the commands and the systemd unit's command line are read from that page. The hosts are namespaces on this
machine, and a router with no way out delays their packets as the topology says. The client is 4 ms from seoul.
"""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import ExitStack, suppress
from itertools import count, pairwise
from pathlib import Path
from statistics import median
from typing import Any

import geolayer
from namespaces import Machine, Network, until
from slow_network import Router

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tables import print_table

SCRIPT = Path(__file__).resolve()
PAGE = (SCRIPT.parents[2] / "docs/cluster.md").read_text()
HOME, PORT, CLIENT_IP, CLIENT_RTT_MS = "/srv/geolayer", 7687, "10.0.0.9", 4
MAX_WRITING_S, MAX_PAUSE_S, DOWN_S = 1800, 30, 5


def block(language: str, holding: str = "") -> str:
    return next(text for text in re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL) if holding in text)


TOPOLOGY = tomllib.loads(block("toml"))
IPS = {dc["name"]: dc["address"].partition(":")[0] for dc in TOPOLOGY["dc"]}
URL = "geolayer://" + ",".join(dc["address"] for dc in TOPOLOGY["dc"])


def rtt_s(*ips: str) -> float:
    sites = {next((dc for dc in IPS if IPS[dc] == ip), "seoul") for ip in ips}
    between = sum(link["rtt_ms"] for link in TOPOLOGY["link"] if set(link["between"]) == sites)
    return (between + CLIENT_RTT_MS * (CLIENT_IP in ips)) / 1e3


class Host(Machine):
    def __init__(self, stack: ExitStack, router: Router, name: str, folder: Path) -> None:
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        super().__init__(stack, name, os.environ | {"PATH": path, "DC": name, "TMPDIR": "/srv/tmp"})
        self.ip, self.files = IPS.get(name, CLIENT_IP), folder / name / "geolayer"
        self._stack, self._router = stack, router
        self.files.mkdir(parents=True)
        (self.files.parent / "tmp").mkdir()
        (self.files / "regions.toml").write_text(block("toml"))

    def boot(self) -> None:
        """With a new network namespace, which remembers no connection."""
        self._router.plug(self.ip, network := Network(self._stack))
        self.power_on(network, f"mount --bind {self.files.parent} /srv; mount -t tmpfs none /srv/tmp")

    def lose_power(self) -> None:
        self._router.unplug(self.ip)
        self.power_off()

    def shell(self, script: str) -> str:
        return self.run("-ec", f"cd {HOME}\n{script}", program="sh")

    def start_unit(self) -> subprocess.Popen[str]:
        command = re.findall(r"ExecStart=\S*/(.*)", block("ini"))[0].replace("%i", self.name)
        return self.start("-c", f"cd {HOME}; exec {command}", program="sh", stdout=subprocess.DEVNULL)

    def operate(self, command: str, *arguments: str) -> dict[str, Any]:
        return json.loads(self.shell(f"geolayer {command} {URL} {' '.join(arguments)} --tls certs/operator --json"))


def found_store(client: Host, hosts: list[Host]) -> None:
    client.boot()
    client.shell(block("sh", "geolayer certs"))
    for host in reversed(hosts):
        shutil.copytree(client.files / "certs" / host.name, host.files / "certs" / host.name)
        host.boot()
        host.shell(block("sh", "geolayer up"))


def run_story(folder: Path) -> dict[str, Any]:
    report: dict[str, Any] = {}
    with ExitStack() as stack:
        router = Router(stack, PORT, rtt_s)
        client, *hosts = (Host(stack, router, name, folder) for name in ("client", *IPS))
        log = client.files / "acknowledged"

        def say(what: str, value: object) -> None:
            report[what] = value
            print(f"{what}: {value}", file=sys.stderr, flush=True)

        def times(since: float) -> list[list[float]]:
            """For each home, when its writes were acknowledged."""
            rows = [line.split() for line in log.read_text().splitlines(keepends=True) if line.endswith("\n")]
            return [[float(at) for _, home, at in rows if home == dc and float(at) > since] for dc in IPS]

        def longest_pause_s(since: float) -> float:
            now = time.time()
            until(lambda: all(times(now)), "writes to every home")
            return round(max(b - a for each in times(since) for a, b in pairwise([since, *each])), 1)

        def is_whole() -> bool:
            time.sleep(2)
            status = client.operate("status")
            troubles = [each for each in status["warnings"] if "round trips" not in each]
            return set(status["roster"].values()) == {"member"} and not (troubles or status["lodgers"])

        found_store(client, hosts)
        print(client.shell(block("sh", "geolayer status")), file=sys.stderr)
        (client.files / "example.py").write_text(block("python"))
        say("the DC that the client chose", client.shell("python example.py").strip())
        listeners = {line.split()[3] for host in hosts for line in host.shell("ss -Hltn").splitlines()}
        say(
            "listening beyond loopback",
            sorted(each for each in listeners if not re.search(r"127\.0\.0\.|\[::1]", each)),
        )

        client.operate("pause")
        say("median read from seoul, before placement, ms", float(client.shell(f"python {SCRIPT} read 5")))
        client.operate("resume")
        say("median read from seoul, after placement, ms", float(client.shell(f"python {SCRIPT} read 35")))
        say("PageRank's largest difference from networkx", float(client.shell(f"python {SCRIPT} rank")))

        log.touch()
        writer = client.start("-c", f"cd {HOME}; exec python {SCRIPT} write", program="sh", stdin=subprocess.PIPE)
        longest_pause_s(time.time())
        for host, is_wiped in [*((host, False) for host in hosts), (hosts[0], True)]:
            event, since = host.name + " and its disk" * is_wiped, time.time()
            host.lose_power()
            time.sleep(DOWN_S)
            say(f"longest pause in writes after losing {event}, s", longest_pause_s(since))
            if is_wiped:
                shutil.rmtree(host.files / "store")
            since = time.time()
            host.boot()
            host.start_unit()
            until(is_whole, f"{host.name} to be a member again")
            say(f"from boot until all was well again, {event}, s", round(time.time() - since, 1))
            say(f"longest pause in writes during the return of {event}, s", longest_pause_s(since))
        client.shell("cp acknowledged before-backup")
        say("backup under load", client.operate("backup", "backup"))
        writer.communicate()

        report |= json.loads(client.shell(f"python {SCRIPT} verify")) | client.operate("check")
        say("epochs since the root last moved", client.operate("status")["epochs"])
        say("packets for any other port", router.blocked)
        say("stopped", client.operate("down")["dcs"])

        client.shell("geolayer restore backup restored")
        restored = json.loads(client.shell(f"python {SCRIPT} verify restored before-backup"))
        say("restored", restored | json.loads(client.shell("geolayer check restored --json")))
    return report


def print_tables(report: dict[str, Any]) -> None:
    losses = {
        "longest pause in writes after losing {}, s": "Longest pause in writes",
        "longest pause in writes during the return of {}, s": "Longest pause while it rejoins",
        "from boot until all was well again, {}, s": "From boot until its items are home",
    }
    events = *IPS, f"{next(iter(IPS))} and its disk"
    rows = ([event, *(f"{report[key.format(event)]} s" for key in losses)] for event in events)
    print_table("Losses of power", ("Lost", *losses.values()), rows)

    def kept(each: dict[str, Any]) -> str:
        return f"{each['lost_writes']} of {each['acknowledged_writes']:,}; {len(each['problems'])}"

    reads = (report[f"median read from seoul, {when} placement, ms"] for when in ("before", "after"))
    rank = "PageRank's largest difference from networkx"
    rows = [
        ("Acknowledged writes that were lost; problems found by `check`", kept(report)),
        ("The same for a backup taken under that load, and restored", kept(report["restored"])),
        (
            "Median read from seoul of a vertex homed in london, unplaced; placed",
            "{} ms; {} ms".format(*reads),
        ),
        (f"{rank}, 300 vertices on three Rays", f"{report[rank]:.0e}"),
        ("Packets for any other port", report["packets for any other port"]),
    ]
    print_table("Checks", ("", "Result"), rows)


def read(seconds: str) -> float:
    """The median of the last round of reads, of vertices whose home and backup are far from the client."""
    with geolayer.connect(URL, tls="certs/writer") as db:
        ids, until_s = [f"far/{n}" for n in range(9)], time.monotonic() + float(seconds)
        db.put_many([geolayer.Vertex(id, home="london") for id in ids], overwrite=False)
        while True:
            latencies = [db.read([id], slo_ms=100).latency_ms for id in ids]
            if time.monotonic() > until_s:
                assert "ray" not in sys.modules
                return round(median(latencies), 1)


def rank() -> float:
    import networkx as nx

    graph, homes = nx.gnm_random_graph(300, 1500, seed=1, directed=True), list(IPS)
    with geolayer.connect(URL, tls="certs/writer") as db:
        vertices = [geolayer.Vertex(f"r{n}", "Ranked", home=homes[n % 3]) for n in graph]
        db.put_many(vertices, [geolayer.Edge(f"r{a}-{b}", f"r{a}", f"r{b}") for a, b in graph.edges])
        ranks = db.analyze("pagerank", label="Ranked", iterations=40, layout="in-place").values
    assert "ray" not in sys.modules
    return max(abs(ranks[f"r{n}"] - value) for n, value in nx.pagerank(graph, tol=1e-14, max_iter=500).items())


def write() -> None:
    """Make vertices at each home, through one client that is never opened again, until standard input closes."""

    async def to_home(db: geolayer.AsyncClient, home: str, stop: asyncio.Task[str]) -> None:
        for number in count():
            with suppress(geolayer.Unavailable), open("acknowledged", "a") as log:
                await db.put_vertex(id := f"{home}/{number}", props={"value": id}, home=home)
                print(id, home, time.time(), file=log)
            if stop.done():
                return
            await asyncio.sleep(0.05)

    async def main() -> None:
        stop = asyncio.create_task(asyncio.to_thread(sys.stdin.read))
        async with asyncio.timeout(MAX_WRITING_S), geolayer.connect_async(URL, tls="certs/writer") as db:
            await asyncio.gather(*(to_home(db, home, stop) for home in IPS))

    asyncio.run(main())


def verify(store: str = URL, log: str = "acknowledged") -> dict[str, int]:
    ids = [line.split()[0] for line in Path(log).read_text().splitlines()]
    with geolayer.connect(store, tls="certs/reader" if store == URL else None) as db:
        found = db.read(ids, consistency="strong").vertices
    kept = sum(vertex.props == {"value": id} for id, vertex in found.items())
    return {"acknowledged_writes": len(ids), "lost_writes": len(ids) - kept}


if __name__ == "__main__":
    if step := {each.__name__: each for each in (read, rank, write, verify)}.get("".join(sys.argv[1:2])):
        if (value := step(*sys.argv[2:])) is not None:
            print(json.dumps(value))
    elif sys.argv[1:]:
        print(__doc__)
    else:
        with tempfile.TemporaryDirectory(prefix="gl-") as scratch:
            result = run_story(Path(scratch))
        print_tables(result)
        pauses = [value for what, value in result.items() if what.startswith("longest pause")]
        is_wrong = any(each["lost_writes"] or each["problems"] for each in (result, result["restored"]))
        sys.exit(is_wrong or max(pauses) > MAX_PAUSE_S)
