"""Sample, label, fit, validate and publish surrogates. Private: the public names are in `blockopt`."""
