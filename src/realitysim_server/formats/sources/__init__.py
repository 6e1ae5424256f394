"""Sources of frames: image folders, videos and EuRoC folders."""
