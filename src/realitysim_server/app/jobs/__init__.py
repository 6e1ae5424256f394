"""Work that takes too long for a request. Each job runs in a process of its own."""
