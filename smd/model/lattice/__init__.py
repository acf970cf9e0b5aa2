"""Networks with weights for the sites of one lattice, as in the paper and checkpoint format 1."""
