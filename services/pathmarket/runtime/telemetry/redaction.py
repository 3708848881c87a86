"""No code logs a secret on purpose. This catches one that an exception's text or a caller brings in."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pathmarket.runtime.settings import Settings, StartupError

_SHAPES = (
    r"pm_[\w-]{43}",  # An API key.
    r"eyJ[\w-]{8,200}\.eyJ[\w-]+\.[\w-]*",  # An access token.
    r"(?<=://)[^\s/@\"\\:]*:[^\s/@\"\\]+(?=@)",  # A URL's user and password.
)


def redactor(settings: Settings) -> Callable[[str], str]:
    """Takes the secrets out of a finished line, text or JSON. Configured keys may have any shape."""
    patterns = list(_SHAPES)
    for read in settings.read_service_key, settings.read_extra_service_key, settings.read_operator_key:
        # A key that is missing is for the service that needs it to report.
        with suppress(StartupError):
            if key := read():
                patterns += map(re.escape, (json.dumps(key)[1:-1], key))
    return partial(re.compile("|".join(patterns)).sub, "[redacted]")
