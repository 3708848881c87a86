"""Turns a plain class into gRPC handlers that authenticate, check the role and report errors.

A servicer has one snake_case method for each RPC, marked with `@allow`. It takes the request and a
`CallContext`, and returns the response or, for a stream, yields them. It refuses by raising `MarketError`.
"""

import asyncio
import re
import secrets
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import grpc
import structlog
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from pathmarket import v1
from pathmarket.model.accounts import has_role, role_name
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name, fold
from pathmarket.runtime.channels import MAX_REQUEST_BYTES
from pathmarket.runtime.grpc_errors import outcome_unknown, to_status, too_large
from pathmarket.runtime.security.authentication import Authenticator
from pathmarket.runtime.server.draining import InFlightCalls, stopping
from pathmarket.runtime.telemetry.observer import GrpcContext, Observer
from pathmarket.runtime.telemetry.request_context import Metadata, adopt_request_id, set_account, set_error

log = structlog.get_logger()

EVERYONE = (v1.ROLE_OPERATOR, v1.ROLE_PROVIDER, v1.ROLE_CUSTOMER, v1.ROLE_SERVICE)

# Tells a gRPC channel not to apply its retry policy.
_NO_RETRY: Metadata = (("grpc-retry-pushback-ms", "-1"),)

Method = TypeVar("Method", bound=Callable[..., object])


@dataclass(frozen=True, slots=True, repr=False)
class CallContext:
    """The caller's account and key, and the call's deadline on the clock of `time.monotonic`."""

    account: v1.Account
    key: str = ""
    deadline: float | None = None

    def acting_for(self, name: str, field: str) -> str:
        """The account that a request names: by default the caller, and another only for the operator."""
        if not name or fold(name) == fold(self.account.name):
            return self.account.name
        name = clean_name(name, field)
        if self.account.role != v1.ROLE_OPERATOR:
            problem = f"this key belongs to {quote(self.account.name)}, not to {quote(name)}."
            raise invalid(field, problem, Reason.NOT_ALLOWED)
        return name

    def provider_named(self, name: str, field: str) -> str:
        """As `acting_for`, where the operator has to name the account."""
        if not name and self.account.role == v1.ROLE_OPERATOR:
            raise invalid(field, "must name a provider, since the operator sells nothing itself.")
        return self.acting_for(name, field)


def allow(*roles: v1.Role.ValueType) -> Callable[[Method], Method]:
    """Name the roles that may call an RPC. A method without this mark cannot be served."""

    def set_origin(method: Method) -> Method:
        method.__dict__["roles"] = frozenset(roles)
        return method

    return set_origin


class _Endpoint:
    def __init__(
        self,
        descriptor: MethodDescriptor,
        servicers: Sequence[object],
        auth: Authenticator,
        streams: set[asyncio.Timeout],
        in_flight: InFlightCalls,
    ) -> None:
        self._name = descriptor.name
        self._request_type = GetMessageClass(descriptor.input_type)
        self._has_request_id = "request_id" in descriptor.input_type.fields_by_name
        name = re.sub(r"(?<!^)(?=[A-Z])", "_", descriptor.name).lower()
        self._method = getattr(next((one for one in servicers if hasattr(one, name)), servicers[0]), name)
        self._roles: frozenset[v1.Role.ValueType] = self._method.roles
        self._auth = auth
        self._streams = streams
        self._in_flight = in_flight

    async def unary(self, body: bytes, context: GrpcContext) -> bytes:
        request = None
        try:
            with self._in_flight:
                call = await self._admit(context)
                method: Callable[[Message, CallContext], Awaitable[Message]] = self._method
                request = self._parse(body)
                return (await method(request, call)).SerializeToString()
        except Exception as error:
            refusal = for_caller(error, self._name)
            # A retry that is not admitted, as for the account's rate, says nothing of the try before it.
            turned_away = request is None and _is_retry(context)
            if self._has_request_id and (turned_away or outcome_unknown(refusal)):
                await self._abort(context, refusal, *self._how_to_repeat(request, body))
            await self._abort(context, refusal)

    async def stream(self, body: bytes, context: GrpcContext) -> None:
        timeout = asyncio.timeout(None)
        try:
            call = await self._admit(context)
            method: Callable[[Message, CallContext], AsyncGenerator[Message]] = self._method
            guarded = self._auth.streaming(call.account, call.key)
            async with timeout, guarded, aclosing(method(self._parse(body), call)) as responses:
                self._streams.add(timeout)
                try:
                    async for response in responses:
                        # Redis's client uses `wait_for`, which in Python 3.11 can swallow a cancellation.
                        if (task := asyncio.current_task()) and task.cancelling():
                            raise asyncio.CancelledError
                        await context.write(response.SerializeToString())
                finally:
                    self._streams.discard(timeout)
        except grpc.aio.InternalError:
            return  # The client left in the middle of a write.
        except Exception as error:
            await self._abort(context, stopping() if timeout.expired() else error)

    async def _admit(self, context: GrpcContext) -> CallContext:
        key = ""
        for name, value in context.invocation_metadata() or ():
            if name == "authorization" and isinstance(value, str) and value[:7].lower() == "bearer ":
                key = value[7:].strip()
        account = await self._auth.account(key)
        set_account(account)
        self._auth.quotas.count_call(account, time.monotonic())
        if not has_role(account, *self._roles):
            # Where a provider or a customer may call, it goes without saying that a reseller may.
            implied = {v1.ROLE_RESELLER} if {v1.ROLE_PROVIDER, v1.ROLE_CUSTOMER} & self._roles else set()
            needed = " or ".join(sorted(map(role_name, self._roles - implied)))
            message = f"{self._name} needs the role of {needed}, and this key's is {role_name(account.role)}."
            raise MarketError(Reason.NOT_ALLOWED, message, needed_role=needed, role=role_name(account.role))
        remaining: float | None = context.time_remaining()
        return CallContext(account, key, None if remaining is None else time.monotonic() + remaining)

    def _parse(self, body: bytes) -> Message:
        if len(body) > MAX_REQUEST_BYTES:
            raise too_large()
        try:
            request: Any = self._request_type.FromString(body)
        except DecodeError:
            raise invalid("request", f"is not a valid {self._request_type.__name__}.") from None
        if self._has_request_id:
            adopt_request_id(request.request_id)
            # The id becomes a part of the request, so that a repeat which names it has the same digest.
            request.request_id = request.request_id or secrets.token_hex(16)
        parsed: Message = request
        return parsed

    def _how_to_repeat(self, request: Any, body: bytes) -> tuple[str, Metadata]:
        """A failed write's id and trailers. `request` is None if the call failed before it was begun."""
        try:
            parsed: Any = self._parse(body) if request is None else request
            clean_name(parsed.request_id, "request_id")
        except MarketError:
            # Such a request has written nothing, and its id may not fit in the trailers.
            return "", ()
        # The channel's own retry would lack an id that was made up here, and so write again.
        sent: Any = self._request_type.FromString(body)
        return parsed.request_id, () if sent.request_id or request is None else _NO_RETRY

    async def _abort(
        self, context: GrpcContext, error: Exception, request_id: str = "", trailers: Metadata = ()
    ) -> NoReturn:
        refusal = for_caller(error, self._name)
        code, message, details = to_status(refusal, set_error(refusal), request_id)
        await context.abort(code, message, (*details, *trailers))


class UnknownRpcs(grpc.GenericRpcHandler):
    """A server's last handler. gRPC's own refusal of an RPC that nobody serves would have no reason."""

    def service(self, details: grpc.HandlerCallDetails) -> "grpc.RpcMethodHandler[Any, Any]":
        async def refuse(_requests: object, context: GrpcContext) -> None:
            message = f"This server does not offer {quote(details.method)}."
            await context.abort(*to_status(MarketError(Reason.UNKNOWN_RPC, message)))

        # As a stream, so that the request is never read.
        return grpc.stream_stream_rpc_method_handler(refuse)


def _is_retry(context: GrpcContext) -> bool:
    """Whether the caller's channel has sent this call before, by its retry policy."""
    return any(name == "grpc-previous-rpc-attempts" for name, _ in context.invocation_metadata() or ())


def for_caller(error: Exception, rpc: str) -> MarketError:
    """The error as a caller may see it. The cause of an unexpected one goes to the log only."""
    if isinstance(error, MarketError):
        return error
    log.error("call failed", rpc=rpc, exc_info=error)
    return MarketError(Reason.INTERNAL, "The server failed. Its log has the cause.")


def for_service(
    service: ServiceDescriptor,
    servicers: Sequence[object],
    auth: Authenticator,
    streams: set[asyncio.Timeout],
    observer: Observer,
    in_flight: InFlightCalls,
) -> grpc.GenericRpcHandler:
    """The handlers of one proto service. `streams` collects open streams, for a stopping server to end."""
    methods: dict[str, grpc.RpcMethodHandler[Any, Any]] = {}
    for descriptor in service.methods:
        endpoint = _Endpoint(descriptor, servicers, auth, streams, in_flight)
        methods[descriptor.name] = (
            grpc.unary_stream_rpc_method_handler(observer.around(descriptor, endpoint.stream))
            if descriptor.server_streaming
            else grpc.unary_unary_rpc_method_handler(observer.around(descriptor, endpoint.unary))
        )
    return grpc.method_handlers_generic_handler(service.full_name, methods)
