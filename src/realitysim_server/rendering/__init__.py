"""Draws what was not recorded: placed objects, their labels, and the synthetic venue."""
