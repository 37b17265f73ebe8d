"""The SpiKIsing model on plain arrays."""
