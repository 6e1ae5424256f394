"""From one image to percepts."""
