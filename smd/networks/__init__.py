"""A folder for each kind of network, with its config, batch, module and loss."""
