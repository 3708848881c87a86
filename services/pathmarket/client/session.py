"""What ties a client's calls together: writes get a request id, and plans see them."""

import uuid
from collections.abc import Callable
from typing import Any

from pathmarket import v1
from pathmarket.client.calls import Response, Steps, call
from pathmarket.client.transports import Transport
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.messages import copy_of


class Session(Transport):
    def _write(self, request: Any, response_type: type[Response]) -> Steps[Response]:
        request.request_id = request.request_id or str(uuid.uuid4())
        response: Any = yield from call(request, response_type)
        self._saw_write(response.revision)
        written: Response = response
        return written

    def _read_own_writes(
        self,
        request: Any,
        response_type: type[Response],
        plan_of: Callable[[Any], v1.PlanRequest] = lambda request: request,
    ) -> Steps[Response]:
        """`plan_of` finds the part of the request that has its `min_revision`."""
        own_revision, asked_revision, fresh = self._revision, plan_of(request).min_revision, copy_of(request)
        plan_of(fresh).min_revision = max(own_revision, asked_revision)
        try:
            return (yield from call(fresh, response_type))
        except MarketError as error:
            if error.reason != Reason.REVISION_AHEAD or own_revision <= asked_revision:
                raise
        # The market was restored or replaced. Its head covers whatever this client has written since.
        head = yield from call(v1.GetMarketRequest(), v1.GetMarketResponse)
        self._start_over(own_revision, head.revision)
        plan_of(fresh).min_revision = max(head.revision, asked_revision)
        return (yield from call(fresh, response_type))
