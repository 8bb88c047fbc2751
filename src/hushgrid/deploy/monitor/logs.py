"""One line for each log record: a JSON object, or text for a terminal."""

import datetime as dt
import json
import logging
from typing import Any, Literal

Style = Literal["json", "text"]


def facts(**fields: Any) -> dict[str, Any]:
    """Return the `extra` of a log call whose `fields` become keys of the JSON object."""
    return {"facts": fields}


class _Formatter(logging.Formatter):
    def __init__(self, node: str, style: Style) -> None:
        super().__init__()
        self._node, self._as_json = node, style == "json"

    def format(self, record: logging.LogRecord) -> str:
        when = dt.datetime.fromtimestamp(record.created, dt.UTC)
        level, message = record.levelname.lower(), record.getMessage()
        fields = dict(getattr(record, "facts", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            time = when.isoformat(timespec="milliseconds")
            head = {"time": time, "level": level, "node": self._node, "message": message}
            return json.dumps(head | fields, default=str)
        tail = "".join(f" {key}={value}" for key, value in fields.items() if value is not None)
        line = f"{when.astimezone():%H:%M:%S} {self._node:<10} {level:<7} {message}{tail}"
        return "".join(each if each.isprintable() else " " for each in line)


def start_logging(node: str, style: Style = "json", level: str = "info") -> None:
    """Send Hushgrid's records to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(node, style))
    logger = logging.getLogger("hushgrid")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(level.upper())
