"""Formats the server's log: one line for each event, as `key=value` pairs or as JSON."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from realitysim_server.app.settings import Settings


class _LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        fields = getattr(record, "fields", {}) | {"process": record.process}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            return json.dumps(head | fields | ({"traceback": trace} if trace else {}))
        # Encoded as JSON, a user's text cannot break the line or send terminal control codes.
        pairs = " ".join(f"{key}={json.dumps(value)}" for key, value in fields.items())
        line = f"{time} {head['level']} {json.dumps(head['event'].strip())} {pairs}"
        return f"{line}\n{trace}" if trace else line


def log_config(settings: Settings) -> dict[str, Any]:
    """Return the argument of `logging.config.dictConfig`. Libraries log only warnings and above."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"lines": {"()": _LineFormatter, "as_json": settings.log_format == "json"}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "lines"}},
        "loggers": {"realitysim_server": {"level": settings.log_level.upper()}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
    }
