"""A store on three hosts, each with its own `ray start`, through a partition, a dead host and a dead head.

Run as root, with iproute2:  python benchmarks/hosts/three_hosts.py [--short] [--json]

The hosts are namespaces on this machine, joined by a switch that has no way out. Each has its own network, processes,
Ray folder and disk. Clients write all along and note what was acknowledged; at the end all of that must be readable.
"""

import argparse
import asyncio
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import combinations, count
from pathlib import Path
from typing import Any

import geolayer
from namespaces import Machine, Network, until

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tables import print_table

DCS = ("london", "virginia", "seoul")
HEAD = "10.77.0.1:6379"
MAX_WRITING_S = 1200
SCRIPT = Path(__file__).resolve()
TOPOLOGY = "\n".join(
    [
        "[prices]\nstorage_usd_per_gb_month = 0.016\nget_usd_per_million = 0.1\nput_usd_per_million = 1.4",
        "transfer_usd_per_gb = 0.043",
        *(f'[[dc]]\nname = "{dc}"' for dc in DCS),
        *(f'[[link]]\nbetween = ["{a}", "{b}"]\nrtt_ms = 250\nmbps = 80' for a, b in combinations(DCS, 2)),
    ]
)


class Host(Machine):
    def __init__(self, stack: ExitStack, switch: Network, number: int, folder: Path, token: str) -> None:
        self.dc, self.ip, self.port = DCS[number], f"10.77.0.{number + 1}", f"port{number}"
        self.disk, self._folder, self._network = folder / self.dc, folder, Network(stack)
        switch.ip(f"link add {self.port} type veth peer name eth0 netns {self._network.holder.pid}")
        switch.ip(f"link set {self.port} master switch up")
        self._network.ip(f"addr add {self.ip}/24 dev eth0")
        self._network.ip("link set eth0 up")
        (self.disk / "data").mkdir(parents=True)
        (self.disk / "ray_bootstrap_config.yaml").write_text("{}")  # Keeps a head from asking for cloud metadata.
        environment = os.environ | {
            "HOME": str(self.disk),
            "RAY_TMPDIR": str(folder / "tmp"),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": token,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_worker_niceness": "0",
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_failure_threshold": "15",  # As long as by default, and longer than the short partition.
        }
        super().__init__(stack, self.dc, environment)

    def boot(self) -> None:
        mounts = f"mount -t tmpfs none {self._folder}/tmp; mount --bind {self.disk}/data {self._folder}/mnt"
        self.power_on(self._network, mounts)
        role = ["--head", "--port=6379", "--include-dashboard=false"] if self.dc == DCS[0] else [f"--address={HEAD}"]
        size = "--num-cpus=2", "--num-gpus=0", "--object-store-memory=100000000"
        self.run(
            "-m",
            "ray.scripts.scripts",
            "start",
            *role,
            *size,
            f"--node-ip-address={self.ip}",
            f"--labels=geolayer/dc={self.dc}",
        )


def run_story(folder: Path, short: bool) -> dict[str, Any]:
    store, log, calm_s = folder / "store", folder / "acknowledged", 2 if short else 15
    for name in ("tmp", "mnt"):
        (folder / name).mkdir()
    (folder / "topology.toml").write_text(TOPOLOGY)
    log.touch()
    report: dict[str, Any] = {}

    def acknowledged() -> Counter[str]:
        return Counter(line.split()[1] for line in log.read_text().splitlines(keepends=True) if line.endswith("\n"))

    def until_all_take_writes(event: str) -> None:
        started, before = time.monotonic(), acknowledged()
        until(lambda: all(acknowledged()[dc] >= before[dc] + 3 for dc in DCS), f"writes at every DC after {event}")
        report[f"seconds until every DC took writes after {event}"] = round(time.monotonic() - started, 1)
        print(f"every DC takes writes after {event}", file=sys.stderr)
        time.sleep(calm_s)

    with ExitStack() as stack:
        switch, token = Network(stack), secrets.token_hex(32)
        switch.ip("link add switch type bridge")
        switch.ip("link set switch up")
        head, second, third = hosts = [Host(stack, switch, number, folder, token) for number in range(3)]
        up = "-m", "geolayer", "up", store, "--address", HEAD, "--json"

        head.boot()
        second.boot()
        refusal = head.run(*up, "--topology", folder / "topology.toml", "--epoch", 2, "--policy", "geolayer", status=2)
        assert f"no Ray node is labelled for {third.dc}" in refusal, refusal
        (store / "data").symlink_to(folder / "mnt")  # On each host, that is the host's own disk.
        third.boot()
        head.run(*up)
        writer = head.start(SCRIPT, "--write", store, log, stdin=subprocess.PIPE, stdout=sys.stderr)
        until_all_take_writes("the start")

        switch.ip(f"link set {second.port} down")
        before = acknowledged()
        time.sleep(8)
        report["writes acknowledged during the partition"] = dict(acknowledged() - before)
        switch.ip(f"link set {second.port} up")
        until_all_take_writes("a partition healed")

        if not short:  # So long that the head gives the node up, and it has to join anew.
            switch.ip(f"link set {second.port} down")
            time.sleep(90)
            switch.ip(f"link set {second.port} up")
            second.power_off()
            second.boot()
            until_all_take_writes("a long partition and a new `ray start`")

        third.power_off()
        time.sleep(calm_s)
        third.boot()
        until_all_take_writes("a host was killed and restarted")

        for host in hosts:  # Without its head a Ray cluster is over, so the others leave it too.
            host.power_off()
        writer.communicate()
        for host in hosts:
            host.boot()
        head.run(*up)
        writer = head.start(SCRIPT, "--write", store, log, stdin=subprocess.PIPE, stdout=sys.stderr)
        until_all_take_writes("the head was lost and `up` was run")
        writer.communicate()

        report |= json.loads(head.run(SCRIPT, "--verify", store, log).splitlines()[-1])  # Ray may print too.
        report |= json.loads(head.run("-m", "geolayer", "check", store, "--json"))
        report["warnings"] = json.loads(head.run("-m", "geolayer", "status", store, "--json"))["warnings"]
        report["data on each host's disk"] = {host.dc: os.listdir(host.disk / "data") for host in hosts}
        head.run("-m", "geolayer", "down", store)
    return report


async def write(store: str, log: str) -> None:
    """From each DC, make vertices in every DC and read them back, until standard input closes."""

    async def client(origin: str, home: str) -> None:
        async with geolayer.connect_async(store, origin, timeout_s=3) as db:
            for number in count():
                vertex = f"{run}/{origin}/{home}/{number}"
                with suppress(geolayer.Unavailable):
                    await db.put_vertex(vertex, props={"value": vertex}, home=home)
                    print(vertex, home, file=acknowledged, flush=True)
                    await db.vertex(vertex, slo_ms=50)
                if stop.done() or time.monotonic() > deadline:
                    return
                await asyncio.sleep(0.1)

    run, deadline, stop = (
        secrets.token_hex(4),
        time.monotonic() + MAX_WRITING_S,
        asyncio.create_task(asyncio.to_thread(sys.stdin.read)),
    )
    with Path(log).open("a") as acknowledged:
        await asyncio.gather(*(client(origin, home) for origin in DCS for home in DCS))


def verify(store: str, log: str) -> None:
    homes = dict(line.split() for line in Path(log).read_text().splitlines())
    with geolayer.connect(store) as db:
        found = db.read(homes, consistency="strong").vertices
    lost = [v for v, home in homes.items() if v not in found or (found[v].props, found[v].home) != ({"value": v}, home)]
    print(json.dumps({"acknowledged_writes": len(homes), "lost_writes": len(lost)}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--short", action="store_true", help="skip the long partition, and linger less")
    parser.add_argument("--json", action="store_true", help="print all that was seen")
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--verify", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        asyncio.run(write(*arguments.write))
    elif arguments.verify:
        verify(*arguments.verify)
    else:
        with tempfile.TemporaryDirectory(prefix="gl-", dir="/tmp") as scratch:
            result = run_story(Path(scratch), arguments.short)
        if arguments.json:
            print(json.dumps(result, indent=2))
        else:
            wait_s = max(value for what, value in result.items() if what.startswith("seconds until"))
            row = f"{result['acknowledged_writes']:,}", result["lost_writes"], len(result["problems"]), f"{wait_s} s"
            print_table("One Ray", ("Acknowledged writes", "Lost", "Problems", "Longest wait after a repair"), [row])
        sys.exit(bool(result["lost_writes"] or result["problems"]))
