"""Cuts balls and robots out of recorded frames, and places them in new views."""
