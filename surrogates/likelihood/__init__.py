"""Single outcomes of a block: drawing them, and their likelihood with the random effects integrated out."""
