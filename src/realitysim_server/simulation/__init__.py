"""Scenarios, the simulated robots and ball, and the loop that drives a stack through them."""
