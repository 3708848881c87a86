"""Logs a lasting failure once, and its end once."""

import structlog

from pathmarket.model.errors import MarketError

log = structlog.get_logger()


class Outage:
    def __init__(self, subject: str) -> None:
        """`subject` names the activity that can fail, such as "relaying to Kafka"."""
        self._subject = subject
        self._causes: set[str] = set()

    def failed(self, error: Exception) -> None:
        """A new kind of cause is news even within one outage: a broker may come back and refuse us."""
        if isinstance(error, MarketError):
            kind, cause = error.reason, error.message
        else:
            kind, cause = type(error).__name__, str(error) or type(error).__name__
        # One dead peer shows as refusals, time-outs and several of aiokafka's errors in turn.
        if isinstance(error, OSError) or getattr(error, "retriable", False):
            kind = "unreachable"
        if kind not in self._causes:
            self._causes.add(kind)
            log.warning(f"{self._subject} failed, and will be tried again", cause=cause)

    def ended(self) -> None:
        if self._causes:
            self._causes.clear()
            log.info(f"{self._subject} works again")
