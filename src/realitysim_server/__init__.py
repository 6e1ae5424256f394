"""Real camera images for robot soccer simulators, at any pose."""
