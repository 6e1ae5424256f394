"""From state to intent: who plays the ball, where to search, and where to walk and look."""
