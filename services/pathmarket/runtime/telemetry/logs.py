"""Structured logs on stderr, with secrets redacted."""

import json
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from pathmarket.runtime.settings import ProcessSettings, StartupError
from pathmarket.runtime.telemetry.request_context import current_request


def _add_request_id(_: object, __: str, line: structlog.typing.EventDict) -> structlog.typing.EventDict:
    if served := current_request.get():
        line.setdefault("request_id", served.request_id)
    return line


class _LibraryLines(logging.Handler):
    """Gives libraries' warnings the format and the redaction of our own lines."""

    def emit(self, record: logging.LogRecord) -> None:
        log = structlog.get_logger().bind(library=record.name)
        write = log.error if record.levelno >= logging.ERROR else log.warning
        write(record.getMessage(), exc_info=record.exc_info or False)


def configure_logs(settings: ProcessSettings) -> None:
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    renderers: list[structlog.typing.Processor] = (
        [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
        if settings.log_format == "json"
        # The default formatter prints local variables, and keys are among them.
        else [structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)]
    )
    redact = redactor(settings)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            _add_request_id,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *renderers,
            lambda _, __, line: redact(str(line)),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    logging.lastResort = _LibraryLines(logging.WARNING)
    # aiokafka logs every failed attempt; the services report an outage once themselves.
    logging.getLogger("aiokafka").setLevel(logging.DEBUG if level == logging.DEBUG else logging.CRITICAL)


_SHAPES = (
    r"pm_[\w-]{43}",  # An API key.
    r"whsec_[A-Za-z0-9+/]{43}=?",  # A webhook's secret.
    r"eyJ[\w-]{8,200}\.eyJ[\w-]+\.[\w-]*",  # An access token.
    r"(?<=://)[^\s/@\"\\:]*:[^\s/@\"\\]+(?=@)",  # A URL's user and password.
)


def redactor(settings: ProcessSettings) -> Callable[[str], str]:
    """A function that takes secrets out of a finished line, text or JSON.

    No code logs a secret on purpose, but an exception's text or a caller may bring one in.
    """
    patterns = list(_SHAPES)
    for read in settings.key_readers():
        # A key that is missing is for the service that needs it to report.
        with suppress(StartupError):
            if key := read():
                patterns += map(re.escape, (json.dumps(key)[1:-1], key))
    return partial(re.compile("|".join(patterns)).sub, "[redacted]")
