"""Localization as a robot does it: from the past alone, frame by frame, and with its team."""
