"""From posed frames to a new view. Knows no database."""
