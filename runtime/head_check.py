"""Finding out whether a Ray head can be joined, before joining it.

A child process does it, because `ray.init` cannot be given a deadline: it waits minutes for a silent head, writes to
the terminal meanwhile, and meets some failures by aborting the program.
"""

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

from ..model.errors import Unavailable
from .embedded import TIMEOUT_VARIABLE, python_path


def check_head(address: str, limit_s: float) -> None:
    """Raise `Unavailable`, with the cause and the cure, if this process could not join with its present environment."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, address, str(math.ceil(limit_s))],
        env=os.environ | {"PYTHONPATH": python_path()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as child:
        try:
            import_module("ray")  # The caller needs it next, and the child takes as long to import it.
            output, errors = child.communicate()
        finally:
            child.kill()
    if child.returncode == -signal.SIGALRM:
        raise Unavailable(
            f"the port is open, but no Ray head answered within {math.ceil(limit_s)} s; check that it is the head's"
            " --port and that both sides agree on RAY_USE_TLS, restart the head if it hangs, or set"
            f" {TIMEOUT_VARIABLE} to more seconds"
        )
    if child.returncode:
        lines = [line for line in errors.splitlines() if "Check failed" in line or "Error" in line]
        cause = lines[-1][-300:] if lines else f"status {child.returncode}"
        raise Unavailable(f"Ray's client failed ({cause}); see whether `ray status --address={address}` works here")
    if obstacle := output.partition("\0")[2].strip():
        raise Unavailable(obstacle)


def _find_obstacle(address: str) -> str:
    """The checks that `ray.init` makes, in its order. Returns the first obstacle and its cure, or nothing."""
    from ray._common.usage.usage_lib import get_cluster_metadata
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._private.services import canonicalize_bootstrap_address, find_node_ids
    from ray._private.utils import check_version_info, compute_version_info
    from ray.exceptions import AuthenticationError, RayError

    raylet: Any = import_module("ray._raylet")
    token_cure = (
        "put what `ray get-auth-token` prints on the head in a file, and set RAY_AUTH_MODE=token and"
        " RAY_AUTH_TOKEN_PATH to that file; if the head uses no token, set RAY_AUTH_MODE=disabled"
    )
    try:
        ensure_token_if_auth_enabled(create_token_if_missing=False)
    except AuthenticationError:
        return f"there is no token here; {token_cure}"
    while True:  # A head that is starting, or busy, may yet answer.
        try:
            head = raylet.GcsClient(address=canonicalize_bootstrap_address(address))
            theirs, nodes = get_cluster_metadata(head), head.get_all_node_info()
            break
        except AuthenticationError:
            return f"it refused this process's token; {token_cure}"
        except (RayError, ConnectionError, TimeoutError):
            time.sleep(1)
    if theirs:
        try:
            check_version_info(theirs, "")
        except RuntimeError:
            ray_version, python_version = compute_version_info()
            return (
                f"it runs Ray {theirs['ray_version']} on Python {theirs['python_version']}, and this is Ray"
                f" {ray_version} on Python {python_version}; install the same versions on both"
            )
    if not find_node_ids() & {node_id.hex() for node_id, node in nodes.items() if node.state == node.ALIVE}:
        return f"this machine is not one of its nodes; run `ray start --address={address}` here first"
    return ""


if __name__ == "__main__":
    import_module("ray")  # On a busy machine this is slow, which is not the head's fault.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.alarm(int(sys.argv[2]))  # Ends this process inside a call to Ray, and even if its parent is gone.
    # The checks use Ray's private functions. If a later Ray has changed them, `ray.init` is left to try.
    with suppress(ImportError, AttributeError, TypeError):
        print("\0" + _find_obstacle(sys.argv[1]), flush=True)  # The mark sets it apart from whatever Ray printed.
    os._exit(0)
