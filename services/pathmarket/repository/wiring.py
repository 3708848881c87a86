"""Puts the repository together."""

from pathmarket.repository.backup.restore import Restorer
from pathmarket.repository.jobs.webhook_dispatcher import Dispatcher
from pathmarket.repository.rpc.accounts import AccountServicer
from pathmarket.repository.rpc.api_keys import ApiKeyServicer
from pathmarket.repository.rpc.backup import BackupServicer
from pathmarket.repository.rpc.documents import DocumentServicer
from pathmarket.repository.rpc.offers import OfferServicer
from pathmarket.repository.rpc.status import StatusServicer
from pathmarket.repository.rpc.store_service import StoreServicer
from pathmarket.repository.rpc.streams import WatchServicer
from pathmarket.repository.rpc.webhooks import WebhookServicer
from pathmarket.repository.settings import RepositorySettings
from pathmarket.repository.store import Store
from pathmarket.repository.webhooks.sender import Sender
from pathmarket.runtime.channels import SERVICES, WEBHOOK_SERVICE
from pathmarket.runtime.security.authentication import Authenticator
from pathmarket.runtime.server.host import Host, report_readiness


async def install(host: Host, settings: RepositorySettings) -> Store:
    store = await host.resources.enter_async_context(Store(settings))
    accounts = AccountServicer(store, settings.read_operator_key())
    auth = Authenticator(settings.read_service_key(), accounts.key_owner, settings)
    status = StatusServicer(store, bool(settings.kafka))
    host.observer.gauges.append(status.gauges)
    restorer = Restorer(store.connection)
    api_keys = ApiKeyServicer(store, settings.read_operator_key())
    public = (
        OfferServicer(store),
        WatchServicer(store),
        accounts,
        api_keys,
        DocumentServicer(store),
        BackupServicer(store, restorer),
        status,
    )
    host.serve(SERVICES["repository"], auth, *public)
    host.serve("pathmarket.v1.StoreService", auth, StoreServicer(store, accounts, host.observer))

    sender = Sender(settings)
    host.resources.push_async_callback(sender.close)
    host.serve(WEBHOOK_SERVICE, auth, WebhookServicer(store, accounts, sender))
    host.observer.gauges.append(store.webhooks.gauges)
    if not settings.webhooks_paused:
        host.background(Dispatcher(store, sender).run)

    async def probe() -> None:
        await store.check_format()
        await store.durability.check()
        await restorer.clear_abandoned()
        await accounts.ensure_operator()

    report_readiness(host, "repository", probe)
    if settings.kafka:
        # Here, so that a market without Kafka does not load its client.
        from pathmarket.repository.jobs.kafka_relay import Relay

        host.background(Relay(settings, store).run)
    return store
