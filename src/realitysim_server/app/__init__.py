"""Settings, command line and HTTP routes."""
