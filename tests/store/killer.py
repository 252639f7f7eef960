"""Change copies of a store, and kill the n-th change at its n-th moment.

Run as `python -m tests.store.killer ACTION TEMPLATE SOURCE ID OUT`. It leaves OUT/0, OUT/1, ..., of which
only the last ran to its end.
"""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import filelock  # noqa: F401 - imported once, and not by each child

from store import Store

WRITING = os.O_WRONLY | os.O_RDWR


def die_at(moment):
    """The moments are just before and after each rename, and before every fifth other change."""
    changes, moments, previous = itertools.count(), itertools.count(), None

    def hook(event, arguments):
        nonlocal previous
        if event in ("os.mkdir", "os.rename", "os.remove", "os.rmdir") or (
            event == "open" and arguments[2] & WRITING
        ):
            if ("os.rename" in (event, previous) or next(changes) % 5 == 0) and next(moments) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            previous = event

    sys.addaudithook(hook)


def main(action, template, source, id, out):
    os.fsync = lambda _: None  # it guards against power cuts, not signals, and takes most of the time
    for moment in itertools.count():
        folder = Path(out) / str(moment)
        shutil.copytree(template, folder)
        store = Store(next(folder.glob("*.zip"), folder))
        if (child := os.fork()) == 0:
            die_at(moment)
            store.remove(id) if action == "remove" else Store(source).copy(id, store)
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code != -signal.SIGKILL:
            sys.exit(code)


if __name__ == "__main__":
    main(*sys.argv[1:])
