"""The network, its inputs and its checkpoint format."""
