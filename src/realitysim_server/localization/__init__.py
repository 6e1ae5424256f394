"""From percepts to state: the offline tagger, the online stack, and calibration."""
