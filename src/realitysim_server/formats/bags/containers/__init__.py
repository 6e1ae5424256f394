"""Reads the container formats that hold a bag's messages: ROS 1, SQLite and MCAP."""
