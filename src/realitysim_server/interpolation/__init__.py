"""Makes a new view from frames with known poses. This package does not use the database."""
