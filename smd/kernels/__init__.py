"""The network's heavy operations, each with a plain torch twin."""
