"""Who may connect, and who may write."""

import ssl
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

from ...model.errors import InvalidInput

PATH = "/gremlin"
ROLES = ("reader", "writer", "operator")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def tls_context(folder: Path) -> ssl.SSLContext:
    """Mutual TLS: every client shows a certificate from the folder's authority."""
    files = [folder / name for name in ("ca.pem", "cert.pem", "key.pem")]
    if missing := [path for path in files if not path.is_file()]:
        raise InvalidInput(f"{missing[0]} does not exist; --tls takes a folder with ca.pem, cert.pem and key.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version, context.verify_mode = ssl.TLSVersion.TLSv1_2, ssl.CERT_REQUIRED
    try:
        context.load_verify_locations(files[0])
        context.load_cert_chain(files[1], files[2], password="")
    except ssl.SSLError as error:
        raise InvalidInput(
            f"cannot use the certificates in {folder} ({error.reason or error}); they must be in PEM, and key.pem must "
            "be the key of cert.pem, with no password"
        ) from None
    return context


def role_of(connection: ServerConnection) -> str | None:
    """The Organizational Unit of the client's certificate. Without TLS, which is only on loopback, all may write."""
    if connection.transport.get_extra_info("ssl_object") is None:
        return "writer"
    subject = (connection.transport.get_extra_info("peercert") or {}).get("subject", ())
    units = {value for part in subject for name, value in part if name == "organizationalUnitName"}
    return next((role for role in ROLES if role in units), None)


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
