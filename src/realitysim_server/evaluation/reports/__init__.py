"""Writes any evaluation as JSON, JUnit XML and HTML, and compares it with a baseline."""
