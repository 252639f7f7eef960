"""Who may ask what. A web page in a user's browser can reach loopback too, so being local is not enough."""

import base64
import hmac
import os
import re
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from ipaddress import IPv4Address, IPv6Address, ip_address

from blockopt._runtime import Warn
from blockopt._service.refusal import RefusalError
from surrogates.errors import InputError

_HOST = re.compile(r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d+)?", re.ASCII)
_SAFE_TOKEN_LENGTH = 16
_MAKE_A_TOKEN = 'one from `python -c "import secrets; print(secrets.token_urlsafe())"`'


@dataclass(frozen=True)
class Access:
    """The rules that each request is checked against.

    Attributes:
        host: The address that the service listens on.
        names: What the Host header may say, beside loopback. Checking it defeats DNS rebinding.
        token: The secret that clients must send, if there is one.
        read_only: Whether starting and cancelling jobs is refused.
    """

    host: str
    names: frozenset[str]
    token: str | None = field(repr=False)
    read_only: bool

    @classmethod
    def of(
        cls, host: str, token: str | None, allow_hosts: Sequence[str], read_only: bool, warn: Warn
    ) -> "Access":
        """From the arguments of `serve`. It refuses to open the service to other machines without a token."""
        token = os.environ.get("BLOCKOPT_TOKEN") if token is None else token
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise InputError(f"the token is empty, or has spaces or non-ASCII letters; use {_MAKE_A_TOKEN}")
        if token is None and (allow_hosts or not _is_loopback(host)):
            raise InputError(
                f"other machines could reach the service at {', '.join(allow_hosts) or repr(host)}, "
                f"so it needs a token; set BLOCKOPT_TOKEN to {_MAKE_A_TOKEN}"
            )
        if token is not None and len(token) < _SAFE_TOKEN_LENGTH:
            warn(f"a token of {len(token)} characters can be guessed; use {_MAKE_A_TOKEN}")
        further = [_name_in(name) for name in allow_hosts]
        if isinstance(allow_hosts, str) or "" in further:
            raise InputError(f"the allowed hosts are {allow_hosts!r}; give names such as stats.example.org")
        own = [] if _is_loopback(host) else [host.lower(), socket.gethostname().lower()]
        return cls(host, frozenset(own + further), token, read_only)

    def check(self, method: str, path: str, headers: Mapping[str, str]) -> None:
        """Raise a `RefusalError` unless the request may go on. Headers are by lower-case name."""
        host = headers.get("host", "")
        if not self._answers_to(_name_in(host)):
            raise RefusalError(
                HTTPStatus.BAD_REQUEST,
                f"the Host header is {host[:100]!r}, which is not a name of this service; "
                "call it by its address, or start it with --allow-host",
            )
        if path != "/health" and not self._accepts(headers.get("authorization", "")):
            raise RefusalError(
                HTTPStatus.UNAUTHORIZED,
                "the token is missing or wrong; send the header `Authorization: Bearer TOKEN`, "
                "or in a browser give the token as the password, with any user name",
                {"WWW-Authenticate": 'Basic realm="blockopt"'},  # so that a browser asks for it
            )
        if method in ("GET", "HEAD"):
            return
        if "origin" in headers and headers["origin"].partition("://")[2].lower() != host.lower():
            raise RefusalError(
                HTTPStatus.FORBIDDEN,
                "the Origin header shows that another site's page sent this request; send it from a program",
            )
        if self.read_only and not path.startswith("/surrogates/"):
            raise RefusalError(
                HTTPStatus.FORBIDDEN, "this service is read-only; it predicts, but starts and cancels no jobs"
            )

    def _answers_to(self, name: str) -> bool:
        # A stranger can point a name of theirs at this machine, but not an address.
        is_our_address = _address(name) is not None and not _is_loopback(self.host)
        return bool(name) and (_is_loopback(name) or name in self.names or is_our_address)

    def _accepts(self, authorization: str) -> bool:
        if self.token is None:
            return True
        scheme, _, credentials = authorization.partition(" ")
        given = credentials.strip().encode()
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except ValueError:
                return False
        return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(given, self.token.encode())


def _name_in(host: str) -> str:
    """Without the port. Empty if it is malformed."""
    match = _HOST.fullmatch(host.lower())
    return match["bracketed"] or match["name"] if match else ""


def _address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
