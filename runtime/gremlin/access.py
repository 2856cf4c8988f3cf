"""Who may connect, and who may write."""

from http import HTTPStatus
from ipaddress import ip_address
from urllib.parse import urlsplit

from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

from ...actors.tls.credentials import Identity

PATH = "/gremlin"
ROLES = ("reader", "writer", "operator")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def role_of(connection: ServerConnection) -> str | None:
    """The Organizational Unit of the client's certificate. Without TLS, which is only on loopback, all may write."""
    if (secure := connection.transport.get_extra_info("ssl_object")) is None:
        return "writer"
    return role if (role := Identity.of_other_end(secure).role) in ROLES else None


def screen(connection: ServerConnection, request: Request) -> Response | None:
    """The refusal of a handshake, if it is refused."""
    if request.path.partition("?")[0].rstrip("/") != PATH:
        return connection.respond(HTTPStatus.NOT_FOUND, f"Gremlin is served over WebSocket at {PATH}\n")
    secure = connection.transport.get_extra_info("ssl_object") is not None
    if not all(
        _is_own(origin, request.headers.get_all("Host"), secure) for origin in request.headers.get_all("Origin")
    ):
        return connection.respond(HTTPStatus.FORBIDDEN, "A web page from another origin may not use this endpoint\n")
    if role_of(connection) is None:
        return connection.respond(HTTPStatus.FORBIDDEN, f"The certificate's OU must be one of: {', '.join(ROLES)}\n")
    return None


def _is_own(origin: str, hosts: list[str], secure: bool) -> bool:
    """Java's driver sends the endpoint's own address as its origin. A page can do so only under a name that was
    pointed at this machine, and such a name neither passes TLS nor is a loopback address."""
    try:
        parts = urlsplit(origin)
        return [parts.netloc.lower()] == [host.lower() for host in hosts] and (secure or is_loopback(parts.hostname))
    except ValueError:
        return False
