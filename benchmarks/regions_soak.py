"""`geolayer soak --faults` from a fourth host, on the three hosts of regions.py, which lose power when it says so.

Run as root, with iproute2:  python benchmarks/regions_soak.py FOLDER [SECONDS [RATE]]

Every third DC that comes back after a takeover has also lost its disk. FOLDER keeps the report, and each host's store
and logs.
"""

import json
import os
import select
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from regions import HOME, IPS, PORT, URL, Host, found_store, rtt_s
from slow_network import Router

# The soak's host cannot reach the others' power, so its command asks this process through a pair of named pipes.
SWITCH = 'echo "$1 $2" > asked; read _ < answered'
DISK_EVERY = 3


def run(folder: Path, seconds: str = "7200", rate: str = "10") -> dict[str, Any]:
    with ExitStack() as stack:
        router = Router(stack, PORT, rtt_s)
        client, hosts = Host(stack, router, "client", folder), {dc: Host(stack, router, dc, folder) for dc in IPS}
        found_store(client, list(hosts.values()))
        (client.files / "switch").write_text(SWITCH)
        for name in ("asked", "answered"):
            os.mkfifo(client.files / name)
        asked, answered = (stack.enter_context((client.files / name).open("r+b", 0)) for name in ("asked", "answered"))
        options = f"--tls certs/operator --faults --power 'sh switch' --seconds {seconds} --rate {rate} --json"
        soak = client.start("-c", f"cd {HOME}; exec geolayer soak {URL} {options} > result.json", program="sh")

        succeeded = 0
        while soak.poll() is None:
            if not select.select([asked], [], [], 1)[0]:
                continue
            state, dc = asked.readline().decode().split()
            if state == "off":
                hosts[dc].lose_power()
            else:
                if has_heir(client, dc) and (succeeded := succeeded + 1) % DISK_EVERY == 0:
                    shutil.move(hosts[dc].files / "store/logs", hosts[dc].files / f"logs-{succeeded}")
                    shutil.rmtree(hosts[dc].files / "store")
                    state += ", with an empty disk"
                hosts[dc].boot()
                hosts[dc].start_unit()
            print(f"{dc} is {state}", file=sys.stderr, flush=True)
            answered.write(b"\n")

        if not (result := (client.files / "result.json").read_text()):
            raise SystemExit(f"the soak exited with {soak.returncode}")
        return json.loads(result) | {"lost_disks": succeeded // DISK_EVERY, "packets_for_other_ports": router.blocked}


def has_heir(client: Host, dc: str) -> bool:
    """To lose the disk of a DC that has none is to lose data, as docs/roster.md says."""
    try:
        return dc in client.operate("status")["heirs"]
    except SystemExit:
        return False


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 4 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    outcome = run(Path(sys.argv[1]).resolve(), *sys.argv[2:])
    print(json.dumps(outcome, indent=2))
    sys.exit(bool(outcome["violations"]))
