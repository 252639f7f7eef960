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


def die_at(moment, stride):
    """The moments are just before and after each rename, and before every `stride`-th other change."""
    changes, moments, previous = itertools.count(), itertools.count(), None

    def hook(event, arguments):
        nonlocal previous
        if event in ("os.mkdir", "os.rename", "os.remove", "os.rmdir") or (
            event == "open" and arguments[2] & WRITING
        ):
            if ("os.rename" in (event, previous) or next(changes) % stride == 0) and next(moments) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            previous = event

    sys.addaudithook(hook)


def until_one_survives(prepare, stride=5):
    """Run `prepare(n)()` in a child that dies at its n-th moment, for n = 0, 1, ..."""
    for moment in itertools.count():
        work = prepare(moment)
        if (child := os.fork()) == 0:
            die_at(moment, stride)
            work()
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code != -signal.SIGKILL:
            sys.exit(code)


def main(action, template, source, id, out):
    os.fsync = lambda _: None  # it guards against power cuts, not signals, and takes most of the time

    def prepare(moment):
        folder = shutil.copytree(template, Path(out, str(moment)))
        store = Store(next(folder.glob("*.zip"), folder))
        return lambda: store.remove(id) if action == "remove" else Store(source).copy(id, store)

    until_one_survives(prepare)


if __name__ == "__main__":
    main(*sys.argv[1:])
