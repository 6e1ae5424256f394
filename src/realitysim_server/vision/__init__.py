"""Turns one image into percepts: the field's markings, and the objects on the field."""
