"""The file formats that hold the messages of a bag: ROS 1, SQLite and MCAP."""
