"""Talks to a team's own detector or localizer, through a command or over HTTP."""
