import re
import threading

import uvicorn

from blockopt._service.server import _listen
from tests.blockopt.service.posts import STUDY, TOKEN, TRAINING
from tests.browser import render
from tests.processes import LOOPBACK

MARKUP = '<script>document.title = "ran"</script><img src=x>'


def test_the_root_page_in_a_browser_with_a_token(connect, queue, store):
    client = connect(token=TOKEN)
    client.auth = ("anyone", TOKEN)
    done, failed = (client.post("/designs", json=STUDY).json()["id"] for _ in range(2))
    running = client.post("/trainings", json=TRAINING).json()["id"]
    queue.succeed(done, {}, {"report.html": b"<p>A report"})
    queue.fail(failed, MARKUP)
    queue.start(running)
    queue.set_progress(running, {"step": "Labelling", "done": 1200, "total": 8000}, [MARKUP])

    server = uvicorn.Server(uvicorn.Config(client.app, log_config=None, ws="none"))
    with _listen(LOOPBACK, 0) as listener:
        url = f"http://anyone:{TOKEN}@{LOOPBACK}:{listener.getsockname()[1]}/"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            page = render(url)
        finally:
            server.should_exit = True
            thread.join()

    rows = {
        row[1]: row[0] for row in re.finditer(r'<tr>\s*<td class="id"><a [^>]*>(\w+)<.*?</tr>', page, re.S)
    }
    assert len(rows) == 5
    for record in store.list():
        assert str(record.domain) in rows[record.id]
        assert f"{record.error:.1e}" in rows[record.id]
    assert "Labelling: 1,200 of 8,000" in rows[running]
    assert "x1 + x2; logit, blocks of 2" in rows[done]
    report = re.search(r'href="([^"]*report\.html)"', rows[done])[1]
    assert client.get(report).text == "<p>A report"
    assert page.count("&lt;script&gt;") == 2
    assert "<script" not in page
    assert "<img" not in page
