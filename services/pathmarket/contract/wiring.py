"""Puts the contract service together."""

from functools import partial

from pathmarket.contract.jobs.repairs import Repairer
from pathmarket.contract.jobs.timers import fire_due
from pathmarket.contract.planner_client import PlannerClient
from pathmarket.contract.rpc.access_tokens import AccessServicer
from pathmarket.contract.rpc.contracts import BookingServicer, ContractServicer
from pathmarket.contract.rpc.money import MoneyServicer
from pathmarket.contract.rpc.resale import ResaleServicer
from pathmarket.contract.rpc.spans import SpanServicer
from pathmarket.contract.rules.holds import HoldPolicy
from pathmarket.contract.rules.money.billing import BillingPolicy
from pathmarket.contract.settings import ContractSettings
from pathmarket.contract.uptime import Uptime
from pathmarket.runtime.channels import SERVICES
from pathmarket.runtime.security.server_tls import open_channel
from pathmarket.runtime.server.host import Host, report_readiness
from pathmarket.runtime.store_client import connect_store
from pathmarket.runtime.tasks import keep_polling


async def install(host: Host, settings: ContractSettings, *, run_jobs: bool = True) -> None:
    """Without `run_jobs`, timers and repairs are left to other replicas."""
    store = await connect_store(host, settings)
    channel = open_channel(settings.planner_address or settings.repository_address, settings)
    planner = PlannerClient(await host.resources.enter_async_context(channel), settings.read_service_key())
    holds = HoldPolicy(settings.hold_s, settings.max_hold_s, settings.max_open_holds)
    billing = BillingPolicy(settings.billing_period_s, settings.payment_grace_s)
    uptime = Uptime(settings.span_grace_s)
    repairer = Repairer(store, planner, uptime)
    host.serve(
        SERVICES["contract"],
        store.auth,
        BookingServicer(store, planner, holds, settings.fee_basis_points, billing, uptime),
        ContractServicer(store, holds, uptime),
        SpanServicer(store, uptime, repairer.review_circuits),
        ResaleServicer(store, uptime),
        MoneyServicer(store, uptime),
        AccessServicer(store, settings.read_service_key()),
    )
    if run_jobs:
        host.background(partial(keep_polling, "timers", partial(fire_due, store, uptime)))
        host.background(partial(keep_polling, "reports", partial(uptime.poll, store)))
        host.background(repairer.run)
    report_readiness(host, "contract", store.get_market)
