"""Finds the objects in an image: balls, robots, goal posts, penalty marks and feet."""
