"""The search for optimal designs. It knows Q, the criterion and the layout through their interfaces alone.

`stages` runs a whole search. `weighted` finds the best design with weights, by adding the `peaks` of the
sensitivity to it; `whole` starts from that to find the best in whole blocks. Both improve continuous settings
by `climb`, and discrete ones by `exchange`. Settings have shape (designs, blocks, m, factors) throughout.
"""
