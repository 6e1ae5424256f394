"""One module for each calibration format. `files` tells the formats apart."""
