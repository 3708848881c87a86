"""Decorators that make one definition a blocking method of `Client` and an async one of `AsyncClient`.

Each is a descriptor whose overloads give type checkers the exact signature on either client.
"""

from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from functools import wraps
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, overload

from pathmarket import v1
from pathmarket.client.calls import Item, Pages, Response, Result, Steps, Stream, Watch
from pathmarket.client.transports import Awaiting, Blocking

Arguments = ParamSpec("Arguments")


class _Method:
    def __init__(self, define: Callable[..., object], driver: str) -> None:
        """`driver` names the transport's method that carries out what `define` returns."""

        @wraps(define)
        def method(client: object, /, *args: object, **kwargs: object) -> object:
            return getattr(client, driver)(define(client, *args, **kwargs))

        self._method = method

    def _bind(self, client: object) -> Callable[..., Any]:
        return self._method if client is None else MethodType(self._method, client)


class operation(_Method, Generic[Arguments, Result]):
    """Some calls, and then a result."""

    def __init__(self, define: Callable[Concatenate[Any, Arguments], Steps[Result]]) -> None:
        super().__init__(define, "_run")

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[Arguments, Result]: ...
    @overload
    def __get__(self, client: Awaiting, owner: type) -> Callable[Arguments, Coroutine[Any, Any, Result]]: ...
    def __get__(self, client: object, owner: type) -> Callable[..., Any]:
        return self._bind(client)


class listing(_Method, Generic[Arguments, Item]):
    """Items, fetched a page at a time as the caller reaches them."""

    def __init__(self, define: Callable[Concatenate[Any, Arguments], Pages[Item]]) -> None:
        super().__init__(define, "_list")

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[Arguments, Generator[Item]]: ...
    @overload
    def __get__(self, client: Awaiting, owner: type) -> Callable[Arguments, AsyncGenerator[Item]]: ...
    def __get__(self, client: object, owner: type) -> Callable[..., Any]:
        return self._bind(client)


class streaming(_Method, Generic[Arguments, Response]):
    """The responses of one call."""

    def __init__(self, define: Callable[Concatenate[Any, Arguments], Stream[Response]]) -> None:
        super().__init__(define, "_stream")

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[Arguments, Generator[Response]]: ...
    @overload
    def __get__(self, client: Awaiting, owner: type) -> Callable[Arguments, AsyncGenerator[Response]]: ...
    def __get__(self, client: object, owner: type) -> Callable[..., Any]:
        return self._bind(client)


class watching(_Method, Generic[Arguments]):
    """Events without end."""

    def __init__(self, define: Callable[Concatenate[Any, Arguments], Watch]) -> None:
        super().__init__(define, "_watch")

    @overload
    def __get__(self, client: Blocking, owner: type) -> Callable[Arguments, Generator[v1.Event]]: ...
    @overload
    def __get__(self, client: Awaiting, owner: type) -> Callable[Arguments, AsyncGenerator[v1.Event]]: ...
    def __get__(self, client: object, owner: type) -> Callable[..., Any]:
        return self._bind(client)
