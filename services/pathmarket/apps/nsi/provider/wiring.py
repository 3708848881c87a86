"""Puts the gateway together, inside an embedded market or as a process of its own."""

import asyncio
import signal
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from pydantic import Field

from pathmarket import v1
from pathmarket.apps.nsi import documents
from pathmarket.apps.nsi.protocol.client import NsiClient
from pathmarket.apps.nsi.protocol.server import serve
from pathmarket.apps.nsi.protocol.tls import MutualTls
from pathmarket.apps.nsi.provider.gateway import Gateway
from pathmarket.apps.nsi.provider.path_finder import list_ports
from pathmarket.apps.nsi.provider.requesters import ANY_NSA, Requester, read_requesters
from pathmarket.apps.nsi.provider.worker import Worker
from pathmarket.client import AsyncClient
from pathmarket.model.accounts import has_role, role_name
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.limits import MAX_AMOUNT_MICROS
from pathmarket.runtime.security.keys import write_private
from pathmarket.runtime.security.tls import is_loopback
from pathmarket.runtime.settings import Address, ProcessSettings, StartupError
from pathmarket.runtime.tasks import FailureLog, run_together

PROVIDER_PATH, TOPOLOGY_PATH, DISCOVERY_PATH = "/provider", "/topology", "/discovery"
CALLBACK_TIMEOUT_S = 10.0
TRIAL_ACCOUNT = "nsi"
_URN = r"^urn:ogf:network:[A-Za-z0-9.-]+:[0-9]{4,8}:"


class NsiSettings(ProcessSettings):
    listen: Address = "127.0.0.1:7690"
    nsi_id: str = Field("urn:ogf:network:pathmarket.localhost:2026:nsa", pattern=_URN + r"[A-Za-z0-9._:-]+$")
    nsi_network: str = Field(
        "urn:ogf:network:pathmarket.localhost:2026:topology", pattern=_URN + r"[A-Za-z0-9._-]*$"
    )
    nsi_url: str | None = Field(None, pattern=r"^https?://[^\s?#]+$")
    nsi_requesters_file: Path | None = None
    nsi_cert_file: Path | None = None
    nsi_key_file: Path | None = None
    nsi_ca_file: Path | None = None
    # The contract service's own setting, which the discovery document repeats.
    hold_s: int = Field(120, ge=1)

    def mutual_tls(self) -> MutualTls | None:
        if self.nsi_cert_file and self.nsi_key_file and self.nsi_ca_file:
            return MutualTls(self.nsi_cert_file, self.nsi_key_file, self.nsi_ca_file)
        if self.nsi_cert_file or self.nsi_key_file or self.nsi_ca_file or not is_loopback(self.listen):
            raise StartupError(
                "Set PATHMARKET_NSI_CERT_FILE, PATHMARKET_NSI_KEY_FILE and PATHMARKET_NSI_CA_FILE. "
                "Only on loopback can the NSI gateway do without all three."
            )
        return None

    def requesters(self) -> list[Requester]:
        if self.nsi_requesters_file is None:
            raise StartupError(
                "Set PATHMARKET_NSI_REQUESTERS_FILE to the file of the agents that may reserve."
            )
        return read_requesters(self.nsi_requesters_file, has_tls=self.mutual_tls() is not None)


@asynccontextmanager
async def serving(
    settings: NsiSettings, market: AsyncClient, requesters: Sequence[Requester]
) -> AsyncIterator[str]:
    """Yields the gateway's URL. `market` needs no key: each call is made with a requester's."""
    tls, start_s = settings.mutual_tls(), int(time.time())
    async with AsyncExitStack() as stack:
        poster = await stack.enter_async_context(NsiClient(tls, timeout_s=CALLBACK_TIMEOUT_S))
        workers = [Worker(one, market.with_key(one.key), poster, settings.nsi_network) for one in requesters]
        for worker in workers:
            await _check_account(worker)
        gateway, one_listing = Gateway(settings.nsi_id, workers), asyncio.Lock()

        async def discovery() -> bytes:
            base = (settings.nsi_url or url).rstrip("/")
            return documents.discovery_document(
                nsa_id=settings.nsi_id,
                network_id=settings.nsi_network,
                provider_url=base + PROVIDER_PATH,
                topology_url=base + TOPOLOGY_PATH,
                start_s=start_s,
                now_s=int(time.time()),
                hold_s=settings.hold_s,
            )

        async def topology() -> bytes:
            # Anyone may ask, so the market gets one listing at a time.
            async with one_listing:
                return documents.topology_document(
                    await _ports(workers), settings.nsi_network, int(time.time())
                )

        working = asyncio.create_task(run_together(*(worker.run() for worker in workers)))
        stack.push_async_callback(asyncio.wait, [working])
        stack.callback(working.cancel)
        stack.push_async_callback(gateway.close)
        pages = {DISCOVERY_PATH: discovery, TOPOLOGY_PATH: topology}
        server = serve(gateway.handle, settings.listen, nsa_id=settings.nsi_id, tls=tls, documents=pages)
        url = await stack.enter_async_context(server)
        yield url


async def _ports(workers: Sequence[Worker]) -> list[v1.Offer]:
    """Every account sees the same ports, so any key that still works will do."""
    for worker in workers[:-1]:
        try:
            return await list_ports(worker.client)
        except MarketError as error:
            if error.reason != Reason.BAD_KEY:
                raise
    return await list_ports(workers[-1].client)


async def _check_account(worker: Worker) -> None:
    """Waits for the market. A revoked key only logs, so that it cannot keep the other requesters out."""
    failures = FailureLog(f"checking the key of the NSI requester {worker.requester.nsa}")
    while True:
        try:
            account = (await worker.client.get_market()).caller
            break
        except MarketError as error:
            failures.failed(error)
            if error.reason == Reason.BAD_KEY:
                return
        await asyncio.sleep(1)
    if not has_role(account, v1.ROLE_CUSTOMER):
        raise StartupError(
            f"The key_file of {quote(worker.requester.nsa)} opens {quote(account.name)}, whose role "
            f"is {role_name(account.role)}. Give each requester the key of a customer."
        )


async def trial_requester(operator: AsyncClient, key_file: Path) -> Requester:
    """For `dev`: every agent on loopback shares one account, whose balance is its only cap."""
    try:
        write_private(
            key_file, (await operator.create_account(TRIAL_ACCOUNT, v1.ROLE_CUSTOMER)).api_key + "\n"
        )
    except MarketError as error:
        if error.reason != Reason.ACCOUNT_EXISTS:
            raise
    try:
        key = await asyncio.to_thread(key_file.read_text, errors="replace")
    except OSError:
        raise StartupError(f'The account "{TRIAL_ACCOUNT}" exists. Put its API key in {key_file}.') from None
    return Requester(ANY_NSA, key.strip(), MAX_AMOUNT_MICROS)


@asynccontextmanager
async def serving_embedded(
    settings: NsiSettings, market_address: str, operator_key: str, folder: Path
) -> AsyncIterator[str]:
    """The operator's key only makes the trial account, where there is no file of requesters."""
    async with AsyncClient(market_address, "", tls=False) as market:
        if settings.nsi_requesters_file or settings.mutual_tls():
            requesters = settings.requesters()
        else:
            requesters = [await trial_requester(market.with_key(operator_key), folder / "nsi.key")]
        async with serving(settings, market, requesters) as url:
            yield url


async def serve_nsi(settings: NsiSettings) -> None:
    """Serve the gateway alone, until SIGINT or SIGTERM. It finds the market as any client does."""
    requesters, stop = settings.requesters(), asyncio.Event()
    if (
        not is_loopback(settings.listen)
        and not {"nsi_id", "nsi_network", "nsi_url"} <= settings.model_fields_set
    ):
        raise StartupError(
            "Beyond loopback, set PATHMARKET_NSI_ID, PATHMARKET_NSI_NETWORK and PATHMARKET_NSI_URL, "
            "by which other agents know this one."
        )
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def run() -> None:
        async with AsyncClient(api_key="") as market, serving(settings, market, requesters) as url:
            print(f"The NSI gateway is at {url}{DISCOVERY_PATH}", file=sys.stderr, flush=True)
            await asyncio.Future()

    async def stopped() -> None:
        await stop.wait()

    await run_together(run(), stopped())
