"""Ray-traces placed balls and robots, and composites them into a camera image."""
