"""One module for each calibration format. `ingest.calibration` tells them apart."""
