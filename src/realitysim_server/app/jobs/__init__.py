"""Background jobs for work that takes too long for a request. Each has its own process."""
