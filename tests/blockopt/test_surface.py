"""Whatever worked with release 0.1.0 keeps working. Additions need no change here."""

import json

from tests.blockopt.surface import breaks, describe
from tests.marks import SPARSE
from tests.studies import DATA

RELEASED = json.loads((DATA / "surface-0.1.0.json").read_text(encoding="utf-8"))


@SPARSE
def test_nothing_released_is_lost_or_changed(tmp_path):
    assert list(breaks(RELEASED, describe(tmp_path))) == []


def test_what_counts_as_a_break():
    def surface(facts, required, low, high):
        limits = {"n minimum": low, "n maximum": high}
        return {"offers": {"f()": facts}, "requires": {"f()": required}, "limits": limits}

    narrow, wide = surface(["a"], ["x"], 1, 5), surface(["a", "b"], [], 0, 9)
    assert list(breaks(narrow, wide)) == []
    assert list(breaks(wide, narrow)) == [
        "f(): lost b",
        "f(): now requires x",
        "n minimum: narrowed from 0 to 1",
        "n maximum: narrowed from 9 to 5",
    ]
