"""What can be said of a design: its score and bound, its precision, and the verdict in words.

`check` scores it by exact Q, `reference` bounds its efficiency, `precision` and `simulation` give standard
errors and power, and `profile` shows how it fares over the prior. `findings` holds them all.
"""
