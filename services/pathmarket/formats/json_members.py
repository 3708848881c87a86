"""A JSON object as the decoder's `object_pairs_hook` can keep it."""

from typing import Any


class Members(list[tuple[str, Any]]):
    """With its repeated keys, of which a dict would drop all but the last in silence."""
