"""Opens a recording: finds its frames, and reads its settings, lens and sensor values."""
