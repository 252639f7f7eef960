"""What real responses say of a study's model: its `analysis`, or the prior that a `pilot` gives."""

from designer.assess.fitting.observed import Observed

__all__ = ["Observed"]
