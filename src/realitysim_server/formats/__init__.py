"""Reads and writes other tools' files: bags, videos, calibrations, poses and labels."""
