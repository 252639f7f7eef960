"""No fault in the cache of compiled code fails a run."""

import errno
import os
import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

SOURCE = "from surrogates.compiled.jit import kernel\n@kernel\ndef double(x): return 2 * x"


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would have it: with nothing loaded."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tiny.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["double"]


def is_loaded(kernel, x=1.5):
    """Whether its code came from the cache. Either way, it must be right."""
    assert repr(kernel(x)) == repr(2 * x)
    return bool(kernel.stats.cache_hits)


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 0xFF]) + data[middle + 1 :]


DAMAGE = {
    "empty": lambda _: b"",
    "cut": lambda data: data[: len(data) // 2],
    "noise": lambda _: b"noise" * 99,
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        pytest.param(suffix, DAMAGE[name], id=f"{name} {suffix}")
        for suffix in ("nbi", "nbc")
        for name in DAMAGE
    ]
    + [pytest.param("nbc", flipped, id="one byte of code")],
)
def test_a_damaged_file_is_compiled_again_and_mended(new_kernel, tmp_path, caplog, suffix, damage):
    assert not is_loaded(new_kernel())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_loaded(new_kernel()) for _ in range(2)] == [False, True]
    (message,) = caplog.messages
    assert f"{path.parent} is damaged" in message


def test_code_for_other_arguments_is_never_run(new_kernel, tmp_path):
    assert [is_loaded(new_kernel(), x) for x in (1, 1.5)] == [False, False]
    shutil.copy(*sorted(tmp_path.rglob("*.nbc")))
    assert [is_loaded(new_kernel()) for _ in range(2)] == [False, True]


def test_a_folder_that_becomes_unusable_fails_nothing(new_kernel, tmp_path, caplog):
    kernel = new_kernel()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("a file, which even root cannot write under")
    assert not is_loaded(kernel)
    assert "NUMBA_CACHE_DIR" in caplog.messages[-1]


def test_a_full_disk_fails_nothing_and_is_told_once(new_kernel, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    kernels = new_kernel(), new_kernel()
    monkeypatch.setattr(os, "replace", full)
    assert not any(map(is_loaded, kernels))
    (message,) = caplog.messages
    assert "No space left" in message


def test_a_kernel_that_another_process_is_compiling_is_waited_for(new_kernel):
    """A second copy stands for the other process. It has missed the cache, and so holds the lock."""
    other, own, signature = new_kernel(), new_kernel(), (numba.float64,)
    assert other._cache.load_overload(signature, other.targetctx) is None
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(own._cache.load_overload, signature, own.targetctx)
        with pytest.raises(TimeoutError):
            waiting.result(0.3)
        other._cache.save_overload(signature, other._compiler.compile(signature, None))
        assert waiting.result(20) is not None


def test_a_failed_compilation_gives_up_its_lock(new_kernel):
    kernel = new_kernel()
    with pytest.raises(numba.TypingError):
        kernel(None)
    assert kernel._cache._lock is None
