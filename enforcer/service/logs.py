"""The service's log, on standard error: one line an event, as text or JSON, and never a flood."""

import contextlib
import json
import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec

from enforcer.errors import EnforcerError
from enforcer.text import printable

TRAIL = "enforcer.web.trail"  # the logger of commands

_WINDOW_SECONDS = 30.0
_MOST_FROM_ONE_PLACE = 10  # different messages from one line of code, in a window
_MOST_HELD_CHARACTERS = 2000
_COLOURS = {"WARNING": "33", "ERROR": "31", "CRITICAL": "31"}


def configure_logging(level: str, log_format: str = "text", worker: str = "") -> None:
    output = logging.StreamHandler()
    coloured = sys.stderr.isatty() and not os.environ.get("NO_COLOR")
    output.setFormatter(JsonLines(worker) if log_format == "json" else TextLines(coloured))
    logging.basicConfig(handlers=[FloodGate(output)], level=max(logging.WARNING, _number(level)))
    logging.getLogger("enforcer").setLevel(_number(level))
    # A quieter log must not cost the record of who changed what.
    logging.getLogger(TRAIL).setLevel(logging.INFO)
    logging.captureWarnings(True)


@contextlib.contextmanager
def last_error_logged(log_format: str) -> Iterator[None]:
    """Whatever collects JSON lines must get the last and most important one too."""
    try:
        yield
    except Exception as error:
        if log_format != "json":
            raise
        unforeseen = not isinstance(error, EnforcerError)
        logging.getLogger(__name__).critical("%s", error, exc_info=unforeseen)
        sys.exit(1)


def _number(level: str) -> int:
    return logging.getLevelNamesMapping()[level.upper()]


@dataclass(slots=True)
class Event:
    """A message for people, with fields for programs."""

    message: str
    fields: Mapping[str, object]
    shown: tuple[str, ...] = ()  # the fields that a text line has too, as JSON after the message


def log_events(log: logging.Logger, events: list[Event]) -> None:
    """A line each, through one record and one write: a record costs several times its line."""
    if events:
        log.info("%s", events[0].message, extra={"events": events})


def _events_in(record: logging.LogRecord) -> list[Event]:
    return getattr(record, "events", None) or [Event(record.getMessage(), {})]


def _text(event: Event) -> str:
    text = event.message
    for name in event.shown:
        if name in event.fields:
            text += f" {name}={msgspec.json.encode(event.fields[name]).decode()}"
    return printable(text)


class TextLines(logging.Formatter):
    def __init__(self, coloured: bool) -> None:
        super().__init__()
        self._coloured = coloured

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname:<7}"
        if self._coloured and record.levelname in _COLOURS:
            level = f"\x1b[{_COLOURS[record.levelname]}m{level}\x1b[0m"
        moment = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        lines = ["\n".join(f"{moment} {level} {_text(event)}" for event in _events_in(record))]
        if record.exc_info:
            lines += map(printable, self.formatException(record.exc_info).split("\n"))
        return "\n    ".join(lines)


class JsonLines(logging.Formatter):
    def __init__(self, worker: str) -> None:
        super().__init__()
        self._worker = worker

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        common: dict[str, object] = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "worker": self._worker,
            "logger": record.name,
        }
        more: dict[str, object] = {}
        if repeats := getattr(record, "repeats", 0):
            more["repeats"] = repeats
        if record.exc_info:
            more["traceback"] = self.formatException(record.exc_info)
        return "\n".join(
            json.dumps({**common, "message": event.message, **event.fields, **more})
            for event in _events_in(record)
        )


@dataclass(slots=True)
class _Held:
    """Not the record itself, whose arguments and traceback may hold a whole message."""

    logger: str
    level: int
    latest: str
    count: int = 0


class FloodGate(logging.Handler):
    """Passes a warning or error on at once, and its repeats as one count when the window ends."""

    def __init__(self, output: logging.Handler, window_seconds: float = _WINDOW_SECONDS) -> None:
        super().__init__()
        self._output = output
        self._window_seconds = window_seconds
        # By place in the code, and then by message. None stands for those beyond the limit.
        self._seen: dict[tuple[str, int], dict[str | None, _Held]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if record.levelno < logging.WARNING or self._is_news(record):
                self._output.handle(record)
        except Exception:
            self.handleError(record)

    def _is_news(self, record: logging.LogRecord) -> bool:
        if not self._seen:
            timer = threading.Timer(self._window_seconds, self.flush)
            timer.daemon = True
            timer.start()
        messages = self._seen.setdefault((record.pathname, record.lineno), {})
        text = record.getMessage()[:_MOST_HELD_CHARACTERS]
        fresh = _Held(record.name, record.levelno, text)
        if text not in messages and len(messages) < _MOST_FROM_ONE_PLACE:
            messages[text] = fresh
            return True
        held = messages.get(text) or messages.setdefault(None, fresh)
        held.latest = text
        held.count += 1
        return False

    def flush(self) -> None:
        """Ends the window. `logging` also calls this as the process exits."""
        self.acquire()
        seen, self._seen = self._seen, {}
        self.release()
        for messages in seen.values():
            for held in messages.values():
                if held.count:
                    self._output.handle(_summary(held))


def _summary(held: _Held) -> logging.LogRecord:
    text = f"{held.latest} ({held.count} more like this)"
    level_name = logging.getLevelName(held.level)
    fields = {"name": held.logger, "levelno": held.level, "levelname": level_name}
    return logging.makeLogRecord({**fields, "msg": text, "repeats": held.count})
