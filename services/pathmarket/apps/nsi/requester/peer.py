"""The provider's NSI agent, as the driver talks to it."""

from contextlib import suppress

from pathmarket.apps.nsi.protocol import messages
from pathmarket.apps.nsi.protocol.client import NsiClient, Refused, Undelivered
from pathmarket.apps.nsi.protocol.datatypes import Header, Reservation, ServiceException, new_correlation_id
from pathmarket.apps.nsi.protocol.errors import ErrorId
from pathmarket.apps.nsi.requester.settings import RequesterSettings

# OpenNSA refuses even a synchronous query that has no replyTo. It posts nothing there.
_NOWHERE = "urn:pathmarket:no-callbacks"


class Peer:
    def __init__(self, client: NsiClient, settings: RequesterSettings, reply_to: str | None) -> None:
        self._client = client
        self._settings = settings
        self._reply_to = reply_to
        self._query_reply_to = reply_to

    async def send(self, request: messages.Request, correlation_id: str) -> messages.Response:
        return await self._post(request, correlation_id, self._reply_to)

    async def by_connection_id(self, connection_id: str) -> list[Reservation]:
        try:
            found = await self.summaries(messages.QuerySummarySync(connection_ids=(connection_id,)))
        except Refused as error:
            if error.error_id != ErrorId.CONNECTION_NONEXISTENT:
                raise
            return []
        return [one for one in found if one.connection_id == connection_id]

    async def by_global_id(self, global_id: str) -> list[Reservation]:
        try:
            found = await self.summaries(messages.QuerySummarySync(global_reservation_ids=(global_id,)))
        except (Refused, Undelivered):
            # OpenNSA's filter by this id fails.
            found = await self.summaries(messages.QuerySummarySync())
        return [one for one in found if one.global_reservation_id == global_id]

    async def summaries(self, query: messages.QuerySummarySync) -> tuple[Reservation, ...]:
        try:
            answer = await self._post(query, new_correlation_id(), self._query_reply_to)
        except Refused as error:
            if self._query_reply_to or "replyto" not in error.text.lower():
                raise
            self._query_reply_to = _NOWHERE
            return await self.summaries(query)
        assert isinstance(answer, messages.Summaries)
        return answer.reservations

    async def failure_of(self, connection_id: str, correlation_id: str) -> ServiceException | None:
        """What the callback to a request would have said. Not every agent keeps its results."""
        with suppress(Refused, Undelivered):
            answer = await self._post(messages.QueryResultSync(connection_id), new_correlation_id(), None)
            assert isinstance(answer, messages.Results)
            for result in answer.results:
                failure = result.message
                if result.correlation_id == correlation_id and isinstance(
                    failure, messages.GenericFailed | messages.Error
                ):
                    return failure.service_exception
        return None

    async def _post(
        self, request: messages.Request, correlation_id: str, reply_to: str | None
    ) -> messages.Response:
        header = Header(
            correlation_id=correlation_id,
            requester_nsa=self._settings.requester_nsa,
            provider_nsa=self._settings.provider_nsa,
            reply_to=reply_to,
        )
        return await self._client.post(self._settings.provider_url, header, request)
