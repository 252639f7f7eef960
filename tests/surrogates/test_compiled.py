import os
import subprocess
import sys

import numpy as np
from numba import njit

from surrogates.compiled.functions import exp, log
from surrogates.compiled.lanes import WIDTH, aligned_zeros, load, store
from surrogates.compiled.products import add_product, grouped, transposed


@njit
def _exp_and_log(x, exponentials, logarithms):
    for i in range(0, len(x), WIDTH):
        store(exponentials, i, exp(load(x, i)))
        store(logarithms, i, log(load(exponentials, i)))


@njit
def _multiply(out, x, y):
    add_product(grouped(out), transposed(x), grouped(y), False)


def test_exp_and_log_are_good_to_rounding():
    x = np.concatenate([np.linspace(-699, 699, 4000), np.linspace(-1, 1, 4000)])
    exponentials, logarithms = np.empty((2, len(x)))
    _exp_and_log(x, exponentials, logarithms)
    np.testing.assert_allclose(exponentials, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(logarithms, np.log(exponentials), rtol=1e-15)


def test_products_of_every_ragged_shape():
    rng = np.random.default_rng(0)
    for rows, groups in np.ndindex(8, 10):
        x, y, out = rng.normal(size=(rows, 5)), rng.normal(size=(5, 8 * groups)), np.ones((rows, 8 * groups))
        _multiply(out, x, y)
        np.testing.assert_allclose(out, 1 + x @ y, atol=1e-13)


def test_aligned_zeros_start_on_a_cache_line():
    assert {aligned_zeros(size, 8).ctypes.data % 64 for size in range(1, 20)} == {0}


def test_kernels_work_with_no_cache_folder():
    # This locator serves notebook cells only, so numba finds nowhere to write.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    code = (
        "import numpy as np; from designer.criteria.inverse import _invert, invert; "
        "print(_invert.stats.cache_path, invert(4 * np.eye(1)).inverse.item())"
    )
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert result.stdout.split() == ["None", "0.25"], result.stderr


def test_a_cached_kernel_follows_a_change_in_any_file_that_it_reaches(tmp_path):
    def write(name, imports, decorator, value):
        jit = f"from surrogates.compiled.jit import {decorator}"
        (tmp_path / f"{name}.py").write_text(f"{jit}\n{imports}\n@{decorator}\ndef {name}(): return {value}")

    write("outer", "from middle import middle", "kernel", "middle()")
    write("middle", "from inner import inner", "helper", "inner()")
    code = "import sys; sys.path.append(sys.argv[1]); from outer import outer; print(outer())"
    for value in (1, 2):
        write("inner", "", "helper", value)
        assert int(subprocess.check_output([sys.executable, "-B", "-c", code, tmp_path])) == value
