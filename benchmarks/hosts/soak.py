"""`geolayer soak --faults` from a fourth host, on the three hosts of regions.py, which lose power when it says so.

Run as root, with iproute2:  python benchmarks/hosts/soak.py [--seconds N] [--keep FOLDER]

Every third DC that comes back after a takeover has also lost its disk.
"""

import argparse
import json
import os
import select
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from regions import HOME, IPS, PORT, URL, Host, found_store, rtt_s
from slow_network import Router

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tables import print_table

# The soak's host cannot reach the others' power, so its command asks this process through a pair of named pipes.
SWITCH = 'echo "$1 $2" > asked; read _ < answered'
DISK_EVERY, RATE = 3, 15


def run(folder: Path, seconds: float) -> dict[str, Any]:
    with ExitStack() as stack:
        router = Router(stack, PORT, rtt_s)
        client, hosts = Host(stack, router, "client", folder), {dc: Host(stack, router, dc, folder) for dc in IPS}
        found_store(client, list(hosts.values()))
        (client.files / "switch").write_text(SWITCH)
        for name in ("asked", "answered"):
            os.mkfifo(client.files / name)
        asked, answered = (stack.enter_context((client.files / name).open("r+b", 0)) for name in ("asked", "answered"))
        options = f"--tls certs/operator --faults --power 'sh switch' --seconds {seconds} --rate {RATE} --json"
        soak = client.start("-c", f"cd {HOME}; exec geolayer soak {URL} {options} > result.json", program="sh")

        succeeded, units = 0, {}
        while soak.poll() is None:
            for dc in [dc for dc, unit in units.items() if unit.poll() == 1]:  # The unit has Restart=on-failure.
                units[dc] = hosts[dc].start_unit()
            if not select.select([asked], [], [], 1)[0]:
                continue
            state, dc = asked.readline().decode().split()
            if state == "off":
                units.pop(dc, None)
                hosts[dc].lose_power()
            else:
                if has_heir(client, dc) and (succeeded := succeeded + 1) % DISK_EVERY == 0:
                    shutil.move(hosts[dc].files / "store/logs", hosts[dc].files / f"logs-{succeeded}")
                    shutil.rmtree(hosts[dc].files / "store")
                    state += ", with an empty disk"
                hosts[dc].boot()
                units[dc] = hosts[dc].start_unit()
            print(f"{dc} is {state}", file=sys.stderr, flush=True)
            answered.write(b"\n")

        if not (result := (client.files / "result.json").read_text()):
            raise SystemExit(f"the soak exited with {soak.returncode}")
        return json.loads(result) | {"lost_disks": succeeded // DISK_EVERY}


def has_heir(client: Host, dc: str) -> bool:
    """To lose the disk of a DC that has none is to lose data, as docs/roster.md says."""
    try:
        return dc in client.operate("status")["heirs"]
    except SystemExit:
        return False


def print_result(result: dict[str, Any]) -> None:
    faults = result["faults_by_kind"]
    counts = {
        "Minutes": round(result["seconds"] / 60),
        "Requests": result["requests"],
        "Given up as unavailable, after 30 s": result["errors"],
        "Losses of a host's power": faults.get("lost DC", 0),
        "Of them, with its disk": result["lost_disks"],
        "Cuts of links": faults.get("cut", 0),
        "Takeovers": result["takeovers"],
        "Longest from power on until a member again, s": round(result["slowest_rejoin_s"]),
        "Lost writes": result["lost_writes"],
        "Violations": result["violations"],
    }
    print_table("Three hosts", ("", "Result"), ((what, f"{count:,}") for what, count in counts.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=7200)
    parser.add_argument("--keep", type=Path, help="a new folder, for the report and each host's store and logs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gl-") as scratch:
        outcome = run((arguments.keep or Path(scratch)).resolve(), arguments.seconds)
    print_result(outcome)
    sys.exit(bool(outcome["violations"]))
