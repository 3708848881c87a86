"""Puts the advertisement service together."""

from pathmarket.advertisement.servicer import AdvertisementServicer
from pathmarket.runtime.channels import SERVICES
from pathmarket.runtime.host import Host
from pathmarket.runtime.readiness import report_readiness
from pathmarket.runtime.settings import Settings
from pathmarket.runtime.store_client import connect_store


async def install(host: Host, settings: Settings) -> None:
    store = await connect_store(host, settings)
    host.serve(SERVICES["advertisement"], store.auth, AdvertisementServicer(store))
    report_readiness(host, "advertisement", store.get_market)
