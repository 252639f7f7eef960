"""Which way of computing Q serves a study, and finding or training a surrogate where that pays."""
