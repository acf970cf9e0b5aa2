"""The paper's Sparse Mamba Decoder, and its variants that serve one lattice."""
