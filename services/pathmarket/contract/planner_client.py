"""The contract service's connection to the planners."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import grpc

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.batching import Batcher
from pathmarket.runtime.channels import bearer
from pathmarket.runtime.grpc_errors import from_rpc_error, was_served
from pathmarket.runtime.telemetry.request_context import forwarded_headers
from pathmarket.v1.planner_service_pb2_grpc import PlannerServiceStub

PLAN_TIMEOUT_S = 10.0
MAX_BATCH_BYTES = 2**20

Request = TypeVar("Request")
Response = TypeVar("Response")


class PlannerClient:
    def __init__(self, channel: grpc.aio.Channel, service_key: str) -> None:
        self._planner = PlannerServiceStub(channel)
        self._service_key = service_key

    async def plan(self, request: v1.PlanRequest, key: str = "") -> v1.PlanResponse:
        """With a customer's key, as that customer. With none, as the contract service."""
        return await self._call(self._planner.Plan, request, key or self._service_key)

    def batched(self, min_revision: int) -> Callable[[v1.PlanRequest], Awaitable[v1.PlanResponse]]:
        """A function that plans for the service, and sends concurrent requests as one.

        A request that the planner refuses gets an empty answer: it has lost a node, and so has no path.
        """
        batcher = Batcher(self._plan_all, MAX_BATCH_BYTES)

        async def plan(request: v1.PlanRequest) -> v1.PlanResponse:
            request.min_revision = min_revision
            answer = await batcher.submit(request, request.ByteSize())
            # The requests of a batch share one work budget, and the others may have used it up.
            return await self.plan(request) if answer.cut_off else answer

        return plan

    async def _plan_all(self, requests: list[v1.PlanRequest]) -> list[v1.PlanResponse]:
        batch = v1.BatchPlanRequest(requests=requests)
        done = await self._call(self._planner.BatchPlan, batch, self._service_key)
        return [outcome.response for outcome in done.outcomes]

    async def _call(
        self, method: "grpc.aio.UnaryUnaryMultiCallable[Request, Response]", request: Request, key: str
    ) -> Response:
        try:
            return await method(request, metadata=bearer(key) + forwarded_headers(), timeout=PLAN_TIMEOUT_S)
        except grpc.RpcError as error:
            refusal = from_rpc_error(error)
        if was_served(refusal):
            raise refusal
        message = f"No planner answers at the contract service's PATHMARKET_PLANNER_ADDRESS ({refusal.code})."
        raise MarketError(Reason.PLANNER_UNAVAILABLE, message)
