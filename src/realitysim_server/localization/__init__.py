"""From percepts to camera poses."""
