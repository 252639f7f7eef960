import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest


class CancelledError(Exception):
    pass


def cancel():
    raise CancelledError


def test_threads_take_turns(store):
    order = []

    def work(name):
        with store.lock("key"):
            order.append(name)
            time.sleep(0.01)
            order.append(name)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    assert order[::2] == order[1::2]
    assert sorted(order[::2]) == [0, 1, 2, 3]


def test_another_process_holds_it_until_killed(store, root):
    script = "import sys, store\nwith store.Store(sys.argv[1]).lock('../key'): print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script, root], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        with store.lock("another key", cancel), pytest.raises(CancelledError), store.lock("../key", cancel):
            pass
        with store.lock("../key", waiting=holder.kill):
            assert holder.wait() == -9


def test_the_holders_own_error_passes_through_and_releases_it(store):
    with pytest.raises(TimeoutError, match="mine"), store.lock("key"):
        raise TimeoutError("mine")
    with store.lock("key", cancel):
        pass
