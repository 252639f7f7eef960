import numpy as np
import pytest

from store import Store
from tests.store.toys import FORMAT_1
from training.plot import validation_figure


@pytest.mark.parametrize("has_sigma2_input", [False, True])
def test_the_points_shown_give_the_stored_figures(has_sigma2_input):
    store = Store(FORMAT_1)
    record = next(record for record in store.records() if record.domain.has_sigma2_input == has_sigma2_input)
    accuracy = record.accuracy
    panels = validation_figure(record, store.validation(record.id)).axes
    assert len(panels) == 2 + has_sigma2_input
    for axes in panels:
        shown = [np.sqrt(np.mean(dots.get_offsets()[:, 1] ** 2)) for dots in axes.collections]
        assert shown == pytest.approx([accuracy.whole, accuracy.centre])
    circled = panels[0].get_lines()[-1].get_xydata()[0]
    assert circled == pytest.approx([np.abs(accuracy.worst_eta).max(), accuracy.worst_error])
