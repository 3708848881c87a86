"""Puts the contract service together."""

from pathmarket.contract.servicer import ContractServicer
from pathmarket.contract.timers import run_timers
from pathmarket.runtime.channels import SERVICES
from pathmarket.runtime.host import Host
from pathmarket.runtime.readiness import report_readiness
from pathmarket.runtime.settings import Settings
from pathmarket.runtime.store_client import connect_store


async def install(host: Host, settings: Settings) -> None:
    store = await connect_store(host, settings)
    host.serve(SERVICES["contract"], ContractServicer(store), store.auth)
    host.background(lambda: run_timers(store))
    report_readiness(host, "contract", store.get_market)
