"""Reads the poses that the command-line tools of ROS print."""
