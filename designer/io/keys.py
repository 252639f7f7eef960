"""JSON parsers keep the last of two equal keys, so a document could lose a value in silence."""

from collections import Counter

from designer.io.tables.cells import quoted
from surrogates.errors import InputError


def with_distinct_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """An `object_pairs_hook` for `json.loads`."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {quoted(key)} is given {count} times in one object; give it once")
    return dict(pairs)
