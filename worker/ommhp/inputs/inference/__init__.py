"""A first config, worked out from a file of events."""
