import itertools

import pytest

from surrogates.errors import InputError
from surrogates.runtime import local_runtime


@pytest.mark.parametrize("workers", [1, 3])
def test_results_come_in_order(workers):
    with local_runtime(workers) as runtime:
        assert list(runtime.spread(abs, range(0, -50, -1))) == list(range(50))


def test_a_stream_is_read_only_a_little_ahead():
    numbers = itertools.count()
    with local_runtime(2) as runtime:
        assert next(runtime.split(abs, numbers)) == 0
    assert next(numbers) < 20


def test_no_workers_is_refused():
    with pytest.raises(InputError, match="workers is 0"), local_runtime(0):
        pass
