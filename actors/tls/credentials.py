"""A folder with `ca.pem`, `cert.pem` and `key.pem`, and what a certificate says of its holder."""

import logging
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from ...model.errors import InvalidInput
from ..net.roles import ROLES

FILES = ("ca.pem", "cert.pem", "key.pem")


@dataclass(frozen=True)
class Identity:
    role: str | None  # The Organizational Unit, if it is one of `ROLES`. Of several, the least.
    name: str  # The Common Name, which for a peer is its DC's.
    expires_at: float

    @classmethod
    def of(cls, certificate: x509.Certificate) -> "Identity":
        units, names = (
            [str(each.value) for each in certificate.subject.get_attributes_for_oid(oid)]
            for oid in (NameOID.ORGANIZATIONAL_UNIT_NAME, NameOID.COMMON_NAME)
        )
        role = next((role for role in ROLES if role in units), None)
        return cls(role, ", ".join(names), certificate.not_valid_after_utc.timestamp())

    @classmethod
    def of_other_end(cls, connection: ssl.SSLObject) -> "Identity":
        return cls.of(x509.load_der_x509_certificate(connection.getpeercert(binary_form=True) or b""))

    def is_dc(self, dc: str) -> bool:
        return (self.role, self.name) == ("peer", dc)

    def __str__(self) -> str:
        return f"the DC {self.name!r}" if self.role == "peer" else f"the role {self.role}" if self.role else "no role"


@dataclass(frozen=True)
class Keys:
    """The folder as it was at one time."""

    identity: Identity
    authority_expires_at: float
    client: ssl.SSLContext
    server: ssl.SSLContext


class Credentials:
    """The files are read again whenever they have changed, so that they can be renewed under a running process."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._keys: Keys | None = None
        self._stamps: object = None

    def current(self) -> Keys:
        """While the files are unusable, as they are halfway through a copy, the last that were not."""
        stamps = None
        with suppress(OSError):
            stamps = [(s.st_ino, s.st_ctime_ns, s.st_size) for s in ((self.folder / name).stat() for name in FILES)]
        if self._keys is None or stamps != self._stamps:
            self._stamps = stamps
            try:
                keys = _load(self.folder)
                if self._keys and (old := self._keys.identity).role == "peer" and not keys.identity.is_dc(old.name):
                    raise InvalidInput(f"{self.folder / 'cert.pem'} is now for {keys.identity}")
                self._keys = keys
            except InvalidInput as error:
                if self._keys is None:
                    raise
                logging.getLogger("geolayer").warning("keeping the last certificate: %s", error)
        return self._keys


def tls_context(folder: Path, *, server: bool) -> ssl.SSLContext:
    """Either end shows a certificate from the folder's authority. Names are for the caller to check."""
    authority, certificate, key = paths = [folder / name for name in FILES]
    if missing := [path for path in paths if not path.is_file()]:
        raise InvalidInput(f"{missing[0]} does not exist; --tls takes a folder with ca.pem, cert.pem and key.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # So that `ca.pem` can be an intermediate.
    try:
        context.load_verify_locations(authority)
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        raise InvalidInput(
            f"cannot use the certificates in {folder} ({error.reason or error}); they must be in PEM, and key.pem must "
            "be the key of cert.pem, with no password"
        ) from None
    except OSError as error:
        raise InvalidInput(f"cannot read the certificates in {folder}: {error.strerror}") from None
    return context


def _load(folder: Path) -> Keys:
    client, server = (tls_context(folder, server=server) for server in (False, True))
    client.minimum_version = server.minimum_version = ssl.TLSVersion.TLSv1_3
    server.num_tickets = 0  # A resumed session would skip the check of a certificate that has expired since.
    path = folder / "cert.pem"
    try:
        own = x509.load_pem_x509_certificates(path.read_bytes())[0]
        authorities = x509.load_pem_x509_certificates((folder / "ca.pem").read_bytes())
    except (ValueError, OSError) as error:
        raise InvalidInput(f"cannot read the certificates in {folder}: {error}") from None
    identity = Identity.of(own)
    if identity.role is None:
        raise InvalidInput(f"{path} names no role; its Organizational Unit must be one of: {', '.join(ROLES)}")
    try:
        _rehearse(client if identity.role == "peer" else _trusting(folder), server)
    except ssl.SSLError as error:
        why = getattr(error, "verify_message", None) or error.reason
        valid = f"{own.not_valid_before_utc:%Y-%m-%d %H:%M} to {own.not_valid_after_utc:%Y-%m-%d %H:%M} UTC"
        raise InvalidInput(
            f"{path} does not pass against the authority in ca.pem: {why}. It is from {own.issuer.rfc4514_string()} and"
            f" valid from {valid}; make another with `geolayer certs --renew`"
        ) from None
    issuers = [each for each in authorities if each.subject == own.issuer] or authorities
    return Keys(identity, max(each.not_valid_after_utc.timestamp() for each in issuers), client, server)


def _trusting(folder: Path) -> ssl.SSLContext:
    """For a rehearsal with a certificate that need not be fit for a server."""
    context = tls_context(folder, server=False)
    context.verify_mode = ssl.CERT_NONE
    return context


def _rehearse(client: ssl.SSLContext, server: ssl.SSLContext) -> None:
    """A handshake with oneself, in memory, fails as one with a DC would, and can say which file is at fault."""
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(back, there), server.wrap_bio(there, back, server_side=True)
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
