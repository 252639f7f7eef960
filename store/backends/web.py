"""A store on a web server: the proxy that leads to it, and another try after a passing fault."""

import errno
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp

from store.errors import ServerFaultError
from surrogates.errors import InputError

_CONNECT_SECONDS = 10
_SILENCE_SECONDS = 30
_SECONDS_BEFORE_RETRIES = (0.5, 1.0, 2.0)  # enough for a busy moment; a server that is down is soon reported
_LONGEST_RETRY_AFTER = 10  # seconds; a server may ask for hours


class WebServer:
    """How to ask the server at `url` for files.

    Attributes:
        options: The arguments for fsspec's HTTP file system.
        route: Words for a message that name the proxy, without any password; empty if there is none.
    """

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        proxy = None if proxy_bypass(parts.hostname or "") else getproxies().get(parts.scheme)
        self.options: dict[str, Any] = {
            "timeout": aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS),
            "client_kwargs": {"trust_env": True},  # which also chooses the proxy anew after a redirect
        }
        self.route = ""
        if proxy is None:
            return
        scheme, _, address = proxy.rpartition("://")
        variable = f"{parts.scheme.upper()}_PROXY"
        if scheme.lower() not in ("", "http", "https"):
            raise InputError(
                f"{variable} names a {scheme} proxy, which a store cannot use; "
                f"give an http:// or https:// one, or add {parts.hostname} to NO_PROXY"
            )
        if scheme.lower() != "http":  # aiohttp would pass over these in the environment
            self.options["proxy"] = f"{scheme or 'http'}://{address}"
        self.route = f" through the proxy {address.rpartition('@')[2].rstrip('/')} ({variable})"

    def fetch(self, request: Callable[[], bytes]) -> bytes:
        """Make the request, and again after a 5xx, a 429 or a dropped connection.

        Raises `ServerFaultError` if the last try fails in one of those ways too.
        """
        tries = 0
        while True:
            tries += 1
            try:
                return request()
            except Exception as error:
                if (fault := _passing_fault(error)) is None:
                    raise
                if tries > len(_SECONDS_BEFORE_RETRIES):
                    raise ServerFaultError(f"the server {fault}{self.route}, in {tries} tries") from error
                time.sleep(max(_SECONDS_BEFORE_RETRIES[tries - 1], _retry_after(error)))


def _passing_fault(error: Exception) -> str | None:
    """What the server did, if another try may go better."""
    if isinstance(error, aiohttp.ClientResponseError):
        is_passing = (
            error.status >= HTTPStatus.INTERNAL_SERVER_ERROR or error.status == HTTPStatus.TOO_MANY_REQUESTS
        )
        return f"answered {error.status}" if is_passing else None
    is_cut = isinstance(
        error, aiohttp.ServerDisconnectedError | aiohttp.ClientPayloadError | ConnectionResetError
    )
    is_reset = getattr(error, "errno", None) in (errno.ECONNRESET, errno.ECONNABORTED, errno.EPIPE)
    return "dropped the connection" if is_cut or is_reset else None


def _retry_after(error: Exception) -> float:
    """The seconds that the server asked us to wait, or 0."""
    asked = (getattr(error, "headers", None) or {}).get("Retry-After", "")
    return min(float(asked), _LONGEST_RETRY_AFTER) if asked.isdecimal() else 0
