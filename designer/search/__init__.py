"""The search for optimal designs. It knows Q, the criterion and the layout through their interfaces alone.

`stages` runs a whole search. `weighted` finds the best design with weights, by adding the `peaks` of the
sensitivity to it; `whole` starts from that to find the best in whole blocks, by `groups` of starts. Both
improve continuous settings by `climb`, and discrete ones by `exchange`. Where Q is dear, `scouting` finds a
cheap one to work with; where all factors have levels, a `stand_in` serves `annealing` and `level_peaks`.
Settings have shape (designs, blocks, m, factors) throughout.
"""
