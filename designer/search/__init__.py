"""The search for optimal designs. It knows Q and the criterion through their protocols alone."""
