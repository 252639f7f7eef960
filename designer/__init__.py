"""From a study to a checked design. Private: the public names are in `blockopt`."""
