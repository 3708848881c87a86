"""Puts the contract service together."""

from functools import partial

from pathmarket.contract.access import AccessServicer
from pathmarket.contract.buying import BuyingServicer
from pathmarket.contract.holds import HoldRules
from pathmarket.contract.money import MoneyServicer
from pathmarket.contract.planner_client import PlannerClient
from pathmarket.contract.polling import keep_polling
from pathmarket.contract.repairs import repair_waiting
from pathmarket.contract.servicer import ContractServicer
from pathmarket.contract.timers import fire_due
from pathmarket.runtime.channels import SERVICES
from pathmarket.runtime.encryption import open_channel
from pathmarket.runtime.host import Host
from pathmarket.runtime.readiness import report_readiness
from pathmarket.runtime.settings import Settings
from pathmarket.runtime.store_client import connect_store


async def install(host: Host, settings: Settings) -> None:
    store = await connect_store(host, settings)
    channel = open_channel(settings.planner_address or settings.repository_address, settings)
    planner = PlannerClient(await host.resources.enter_async_context(channel), settings.read_service_key())
    holds = HoldRules(settings.hold_s, settings.max_hold_s)
    host.serve(
        SERVICES["contract"],
        store.auth,
        BuyingServicer(store, planner, holds, settings.fee_basis_points),
        ContractServicer(store, holds),
        MoneyServicer(store),
        AccessServicer(store, settings.read_service_key()),
    )
    host.background(partial(keep_polling, "timers", partial(fire_due, store)))
    host.background(partial(keep_polling, "repairs", partial(repair_waiting, store, planner)))
    report_readiness(host, "contract", store.get_market)
