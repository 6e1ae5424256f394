"""Renders the synthetic venue of the demo and the tests, whose true poses are known exactly."""
