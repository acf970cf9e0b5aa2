"""The compiled kernels of the networks, and their input. It needs no torch."""
