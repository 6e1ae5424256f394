"""Reads what a release answered, and compares today's answers with it."""

import json
from pathlib import Path


def read_json(name):
    return json.loads(Path(name).read_text("utf-8"))


def released_part(today, released):
    """Return today's value without the keys or attributes that were added since the release."""
    if isinstance(released, dict) and today is not None:
        get = today.__getitem__ if isinstance(today, dict) else today.__getattribute__
        return {key: released_part(get(key), value) for key, value in released.items()}
    if isinstance(released, list) and today is not None:
        return [released_part(*pair) for pair in zip(today, released, strict=True)]
    return today
