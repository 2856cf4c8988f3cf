"""A router between network namespaces that delays each IP packet, and lets through only one TCP port.

It works on TUN devices, so it needs no netem in the kernel. TCP in the namespaces sees the delay as real.
"""

import fcntl
import heapq
import os
import select
import struct
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import count
from socket import IPPROTO_TCP, inet_ntoa

from namespaces import Network

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x1, 0x1000


class Router:
    def __init__(self, stack: ExitStack, port: int, rtt_s: Callable[[str, str], float]) -> None:
        self.blocked = 0  # IPv4 packets for any other port.
        self._port, self._rtt_s = port, rtt_s
        self._devices: dict[str, int] = {}  # By IP address.
        self._lock, self._numbers, self._stopping = threading.Lock(), count(), threading.Event()
        thread = threading.Thread(target=self._route, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._stopping.set)

    def plug(self, ip: str, network: Network) -> None:
        device, name = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK), f"gl{os.getpid()}-{next(self._numbers)}"
        fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI))
        subprocess.run(["ip", "link", "set", name, "netns", str(network.holder.pid)], check=True)
        network.ip(f"addr add {ip}/24 dev {name}")
        network.ip(f"link set {name} up")
        with self._lock:
            self._devices[ip] = device

    def unplug(self, ip: str) -> None:
        """From now on its packets vanish, and nobody is told."""
        with self._lock:
            os.close(self._devices.pop(ip))

    def _route(self) -> None:
        queue: list[tuple[float, int, str, bytes]] = []
        while not self._stopping.is_set():
            with suppress(OSError):  # One was unplugged meanwhile.
                wait_s = min(0.05, max(0, queue[0][0] - time.monotonic())) if queue else 0.05
                select.select(list(self._devices.values()), [], [], wait_s)
            with self._lock:
                for source, device in self._devices.items():
                    with suppress(OSError):
                        for _ in range(256):
                            if to := self._destination(packet := os.read(device, 65536)):
                                due = time.monotonic() + self._rtt_s(source, to) / 2
                                heapq.heappush(queue, (due, next(self._numbers), to, packet))
                while queue and queue[0][0] <= time.monotonic():
                    _, _, to, packet = heapq.heappop(queue)
                    with suppress(KeyError, OSError):
                        os.write(self._devices[to], packet)

    def _destination(self, packet: bytes) -> str | None:
        if packet[0] >> 4 != 4:
            return None
        if packet[9] != IPPROTO_TCP or self._port not in struct.unpack_from("!HH", packet, 4 * (packet[0] & 15)):
            self.blocked += 1
            return None
        return to if (to := inet_ntoa(packet[16:20])) in self._devices else None
