"""Checks and fits the lens, the mount, the odometry scales and the ground mappings."""
