"""Streaming RPCs over HTTP: Watch as server-sent events, and any other as one line of JSON a message."""

from pathmarket import v1
from pathmarket.apps.http.errors import error_body
from pathmarket.apps.http.json_writer import dump, to_dict, to_json
from pathmarket.apps.http.routes import EVENT_STREAM, JSON, Route
from pathmarket.model import cloud_events
from pathmarket.model.errors import MarketError


def frame(route: Route, data: bytes) -> bytes:
    """What is sent for one response of the stream."""
    response = route.response_type.FromString(data)
    return _server_sent_events(response) if route.media_type == EVENT_STREAM else to_json(response) + b"\n"


def last_frame(route: Route, error: MarketError) -> bytes:
    """What is sent for an error that comes after the status."""
    form = b"event: error\ndata: %s\n\n" if route.media_type == EVENT_STREAM else b"%s\n"
    return form % error_body(error)


def _server_sent_events(response: v1.WatchResponse) -> bytes:
    frames = []
    for event in response.events:
        envelope = cloud_events.attributes(event) | {"datacontenttype": JSON, "data": to_dict(event)}
        frames.append(b"%s\ndata: %s\n\n" % (_id_line(event), dump(envelope)))
    # An id with no data is the heartbeat. It also moves a reader past the events that it may not see.
    if not response.events or response.events[-1].revision != response.revision:
        frames.append(_id_line(response) + b"\n\n")
    return b"".join(frames)


def _id_line(position: v1.Event | v1.WatchResponse) -> bytes:
    """The commit's id is a part of it, so that a reader which resumes is told of a restore."""
    return f"id: {position.revision}-{position.commit_id}".encode()
