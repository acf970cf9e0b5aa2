"""The operations of the networks: in plain torch, and faster for each device."""
