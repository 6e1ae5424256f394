"""The synthetic venue, and cameras that move through a venue."""
