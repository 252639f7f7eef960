"""What every request passes through: the access check, a limit on large ones at once, and safe headers."""

import asyncio
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from blockopt._service.access import Access
from blockopt._service.refusal import RefusalError

# Bodies over this size are handled a few at a time, each within a time limit.
_LARGE_BYTES = 1 << 18
_LARGE_AT_ONCE = 4
_LARGE_SECONDS = 300

# Unless a page has a policy of its own, the browser is told to load and run nothing.
_POLICY = (b"content-security-policy", b"default-src 'none'; style-src 'unsafe-inline'; img-src data:")
_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cache-control", b"no-store"),
]


def refused(refusal: RefusalError) -> Response:
    return JSONResponse({"detail": str(refusal)}, refusal.status, refusal.headers)


class Guard:
    """ASGI middleware, so that it acts before any route is chosen or any body is read."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access
        self._large_requests = asyncio.Semaphore(_LARGE_AT_ONCE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        has_answered = False

        async def send_safely(message: Message) -> None:
            nonlocal has_answered
            if message["type"] == "http.response.start":
                has_answered = True
                own = list(message.get("headers", ()))
                message["headers"] = [*own, *_HEADERS, *[_POLICY] * (_POLICY[0] not in dict(own))]
            await send(message)

        headers = Headers(scope=scope)
        try:
            self._access.check(scope["method"], scope["path"], headers)
            is_large = "transfer-encoding" in headers or int(headers.get("content-length", 0)) > _LARGE_BYTES
            await (self._in_turn if is_large else self._app)(scope, receive, send_safely)
        except RefusalError as refusal:
            if not has_answered:
                await refused(refusal)(scope, receive, send_safely)

    async def _in_turn(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A body is not read before its turn, so memory is bounded however many clients there are."""
        try:
            async with self._large_requests, asyncio.timeout(_LARGE_SECONDS):
                await self._app(scope, receive, send)
        except TimeoutError:
            raise RefusalError(
                HTTPStatus.REQUEST_TIMEOUT,
                f"the request took over {_LARGE_SECONDS} seconds; send less at once",
            ) from None
