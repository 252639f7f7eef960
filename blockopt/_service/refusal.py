"""A request that the service turns down for a reason of its own, not of the library's."""

from collections.abc import Mapping
from http import HTTPStatus


class RefusalError(Exception):
    """Answered with this HTTP status and these headers, and with the message as its `detail`."""

    def __init__(self, status: HTTPStatus, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers
