"""Q(η, σ²) and all that stands in for it. Private: the public names are in `blockopt`."""
