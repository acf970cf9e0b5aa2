"""What a checkpoint holds: sizes, lattice tables and weights. It needs no torch."""
