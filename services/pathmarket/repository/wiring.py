"""Puts the repository together."""

from pathmarket.repository.accounts import Accounts
from pathmarket.repository.api_keys import ApiKeyServicer
from pathmarket.repository.backlog import BacklogServicer
from pathmarket.repository.backup_servicer import BackupServicer
from pathmarket.repository.servicer import RepositoryServicer
from pathmarket.repository.store import Store
from pathmarket.repository.store_servicer import StoreServicer
from pathmarket.runtime.auth import Authenticator
from pathmarket.runtime.channels import SERVICES
from pathmarket.runtime.host import Host
from pathmarket.runtime.readiness import report_readiness
from pathmarket.runtime.settings import Settings


async def install(host: Host, settings: Settings) -> Store:
    store = await host.resources.enter_async_context(Store(settings))
    accounts = Accounts(store, settings.read_operator_key())
    auth = Authenticator(settings.read_service_key(), accounts.key_owner, settings)
    backlog = BacklogServicer(store, bool(settings.kafka))
    host.observer.gauges.append(backlog.gauges)
    api_keys = ApiKeyServicer(store, settings.read_operator_key())
    public = RepositoryServicer(store, accounts), api_keys, BackupServicer(store), backlog
    host.serve(SERVICES["repository"], auth, *public)
    host.serve("pathmarket.v1.StoreService", auth, StoreServicer(store, accounts, host.observer))

    async def probe() -> None:
        await store.check_format()
        await store.durability.check()
        await store.restorer.clear_abandoned()
        await accounts.ensure_operator()

    report_readiness(host, "repository", probe)
    if settings.kafka:
        # Here, so that a market without Kafka does not load its client.
        from pathmarket.repository.relay import install_relay

        install_relay(host, settings, store)
    return store
