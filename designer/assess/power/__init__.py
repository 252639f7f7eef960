"""The t and F tests of a design's terms: their power, the blocks that they need, and when to doubt both."""
