"""What a client's method returns: a description of its RPCs, which a transport then makes."""

import uuid
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from google.protobuf import descriptor_pool
from google.protobuf.message import Message
from grpc_health.v1 import health_pb2

from pathmarket import v1
from pathmarket.model.errors import MarketError, invalid
from pathmarket.model.limits import MAX_PAGE_SIZE
from pathmarket.model.messages import copy_of
from pathmarket.runtime.channels import PUBLIC_SERVICES

WATCH_RETRY_S = 0.25
MAX_WATCH_OUTAGE_S = 120.0
# How a dropped connection shows itself, directly or through a gateway.
_DROPPED_CODES = frozenset({"CANCELLED", "INTERNAL", "UNKNOWN"})

Result = TypeVar("Result")
Response = TypeVar("Response", bound=Message)
Item = TypeVar("Item")

_HEALTH_CHECK = health_pb2.DESCRIPTOR.services_by_name["Health"].methods_by_name["Check"]
# Every RPC has a request type of its own, so a request names its RPC.
_METHODS = {
    method.input_type.full_name: method
    for service in PUBLIC_SERVICES
    for method in descriptor_pool.Default().FindServiceByName(service).methods
} | {_HEALTH_CHECK.input_type.full_name: _HEALTH_CHECK}


@dataclass(frozen=True, slots=True)
class Rpc:
    """One RPC. `metadata` replaces the API key, and `timeout_s` the client's deadline."""

    request: Message
    response_type: type[Message]
    metadata: tuple[tuple[str, str], ...] | None = None
    timeout_s: float | None = None

    @property
    def path(self) -> str:
        method = _METHODS.get(self.request.DESCRIPTOR.full_name)
        if method is None:
            raise invalid("request", f"no RPC of the market takes {self.request.DESCRIPTOR.name}.")
        # Protobuf would read the answer as another type without complaint.
        if self.response_type.DESCRIPTOR.full_name != method.output_type.full_name:
            raise invalid("response_type", f"must be {method.output_type.name}.")
        return f"/{method.containing_service.full_name}/{method.name}"


# A transport answers each yielded call with its response, or throws its MarketError in.
RpcSteps = Generator[Rpc, Any, Result]


def call(request: Message, response_type: type[Response]) -> RpcSteps[Response]:
    """One RPC. A write without a request id gets one here, since a lost reply could not report it."""
    if getattr(request, "request_id", None) == "":
        request = copy_of(request)
        request.request_id = str(uuid.uuid4())  # type: ignore[attr-defined]
    response: Response = yield Rpc(request, response_type)
    return response


class Pages(Generic[Item]):
    """A paged listing, and the page that it has reached."""

    def __init__(
        self, request: Any, response_type: type[Response], items: Callable[[Response], Iterable[Item]]
    ) -> None:
        self._request = copy_of(request)
        self._request.page_size = self._request.page_size or MAX_PAGE_SIZE
        self._response_type = response_type
        self._items: Callable[[Any], Iterable[Item]] = items
        self.more = True

    def next_page(self) -> RpcSteps[Iterable[Item]]:
        response = yield Rpc(self._request, self._response_type)
        self._request.page_token = response.next_page_token
        self.more = bool(response.next_page_token)
        return self._items(response)


class Stream(Generic[Response]):
    """A streaming call that has an end, and cannot be resumed."""

    def __init__(self, request: Message, response_type: type[Response]) -> None:
        self.call = Rpc(request, response_type)
        self.parse: Callable[[bytes], Response] = response_type.FromString


class Watch:
    """A watch and the revision that it has reached. Sending its `call` again resumes it from there."""

    def __init__(self, request: v1.WatchRequest) -> None:
        self._request = copy_of(request)
        self.call = Rpc(self._request, v1.WatchResponse)
        self._delivered = request.after_revision
        self._has_answered = False
        self._down_since: float | None = None

    def advance(self, response: v1.WatchResponse) -> list[v1.Event]:
        """The response's events that have not been delivered before."""
        self._has_answered, self._down_since = True, None
        self._request.after_revision = response.revision
        self._request.after_commit_id = response.commit_id
        events = [event for event in response.events if event.revision > self._delivered]
        if events:
            self._delivered = events[-1].revision
        return events

    def can_resume(self, error: MarketError, now: float) -> bool:
        """Whether to call again. A market that never answered is a wrong address, not an outage."""
        dropped = error.code == "UNAVAILABLE" or (not error.reason and error.code in _DROPPED_CODES)
        if self._down_since is None:
            self._down_since = now
        return dropped and self._has_answered and now - self._down_since < MAX_WATCH_OUTAGE_S
