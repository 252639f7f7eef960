import asyncio

import httpx

from blockopt._service.access import Access
from blockopt._service.guard import Guard


def test_large_requests_take_turns_and_time_out_while_small_ones_pass(monkeypatch):
    monkeypatch.setattr("blockopt._service.guard._LARGE_SECONDS", 0.05)
    events = []

    async def app(scope, receive, send):
        events.append(scope["path"])
        if scope["path"] == "/stalled":
            try:
                await asyncio.Event().wait()
            finally:
                events.append("ended")
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body"})

    async def ask():
        transport = httpx.ASGITransport(Guard(app, Access.of("127.0.0.1", None, (), False, print)))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            large = [client.post("/stalled", content=bytes(1 << 20)) for _ in range(5)]
            return await asyncio.gather(*large, client.post("/small", content=b"{}"))

    assert [answer.status_code for answer in asyncio.run(ask())] == [408, 408, 408, 408, 408, 200]
    assert events[:6] == [*4 * ["/stalled"], "/small", "ended"]
