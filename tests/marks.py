"""Marks that tests share."""

import pytest

# For a test whose design has so few responses that it is rightly warned of.
SPARSE = pytest.mark.filterwarnings("ignore:with .* of such experiments may have no finite estimate")
