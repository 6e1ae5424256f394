"""Reads frames from image folders, videos and EuRoC folders."""
