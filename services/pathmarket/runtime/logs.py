"""Structured logs on stderr."""

import logging
import sys

import structlog

from pathmarket.runtime.settings import Settings
from pathmarket.runtime.telemetry.redaction import redactor
from pathmarket.runtime.telemetry.scope import current


def _add_request_id(_: object, __: str, line: structlog.typing.EventDict) -> structlog.typing.EventDict:
    if scope := current.get():
        line.setdefault("request_id", scope.request_id)
    return line


class _LibraryLines(logging.Handler):
    """Gives libraries' warnings the format and the redaction of our own lines."""

    def emit(self, record: logging.LogRecord) -> None:
        log = structlog.get_logger().bind(library=record.name)
        write = log.error if record.levelno >= logging.ERROR else log.warning
        write(record.getMessage(), exc_info=record.exc_info or False)


def configure_logs(settings: Settings) -> None:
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
