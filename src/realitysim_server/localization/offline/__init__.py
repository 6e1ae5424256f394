"""The tagger, which finds the pose of each frame from the whole recording."""
