"""The settings, the command line and the HTTP routes."""
