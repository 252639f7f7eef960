"""Ctrl-C, which ends a command at once.

`KeyboardInterrupt` would not do. Python raises it only when the main thread is back from compiled code, a
thread pool then waits for its tasks, and LLVM's callbacks swallow it. So a thread hears of the signal through
a socket, deletes the unfinished files and ends the process. Stores and checkpoints are built to survive that,
and the system releases their locks.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from surrogates import windows
from surrogates.drafts import discard_drafts

EXIT_CODE = 128 + signal.SIGINT  # as shells report it
_SECONDS_FOR_MAIN_THREAD = 0.2  # enough to finish a system call; if it takes longer, it is in compiled code
_STANDARD_ERROR = 2
_ERASE_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


@contextmanager
def exiting_on_interrupt() -> Iterator[None]:
    """Within the block, Ctrl-C ends the process. Call it from the main thread."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # ignored, as in a background job
        yield
        return
    receiver, sender = socket.socketpair()  # Windows takes no pipe
    sender.setblocking(False)
    main_has_stopped = threading.Event()
    watcher = threading.Thread(target=_watch, args=(receiver, main_has_stopped), daemon=True)

    def stop_main_thread(*_: object) -> None:
        """It must start no new file while the watcher deletes the unfinished ones."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C waits for nothing
        sender.send(bytes([signal.SIGINT]))  # in case a library has taken over the wake-up socket
        main_has_stopped.set()
        watcher.join()

    watcher.start()
    previous = signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGINT, stop_main_thread)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(previous)
        sender.close()
        watcher.join()
        receiver.close()


def _watch(receiver: socket.socket, main_has_stopped: threading.Event) -> None:
    while number := receiver.recv(1):
        if number[0] == signal.SIGINT:
            main_has_stopped.wait(_SECONDS_FOR_MAIN_THREAD)
            _exit()


def _exit() -> None:
    """The main thread may have stopped with any lock held, so this uses neither `sys.stderr` nor the bar."""
    try:
        discard_drafts()
        restore = _ERASE_LINE_AND_SHOW_CURSOR if _takes_escapes() else b""
        ours = os.dup(_STANDARD_ERROR)
        os.dup2(os.open(os.devnull, os.O_WRONLY), _STANDARD_ERROR)  # no other thread gets the last word
        os.write(ours, restore + b"Interrupted.\n")
    finally:  # also if standard error is closed
        os._exit(EXIT_CODE)


def _takes_escapes() -> bool:
    if windows.IS_HERE and not {"WT_SESSION", "TERM_PROGRAM", "TERM"} & os.environ.keys():
        return False  # the old console, which would print them
    return os.isatty(_STANDARD_ERROR) and os.environ.get("TERM") not in ("dumb", "unknown")
