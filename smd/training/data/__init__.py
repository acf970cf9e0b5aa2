"""From error models and recorded shots to labelled batches on the device."""
