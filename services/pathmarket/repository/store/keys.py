"""The stored format: every Redis key, and what it holds.

Users' text comes last in a key, after a fixed part, so no name can reach another kind of key.
"""

import re

from pathmarket.model.calendars import CalendarId
from pathmarket.model.errors import invalid
from pathmarket.model.messages import STORE_FORMAT

# The kinds of key that make up a market: each a name, or the fixed part up to its colon.
BACKED_UP = (
    *("meta", "offers", "contracts", "accounts", "offer-index", "contract-index", "account-index"),
    *("reservations", "timers", "api-keys", "balances", "repairs", "documents"),
    *("contract-changes", "awaiting-repair", "private-offers", "webhooks", "webhook-schedule"),
    *("node-offers:", "account-contracts:", "account-holds:", "offer-contracts:"),
    *("ledger:", "debts:", "calendar:", "receipt:", "receipt-bytes:"),
    *("account-documents:", "account-document-timers:"),
)
# Those that belong to one history of it. A backup leaves them out, and a restore deletes them.
HISTORY = ("outbox", "relay-cursor", "relay-lease", "webhook-lease", "journal:")
_BACKED_UP = frozenset(kind.encode() for kind in BACKED_UP)


def is_backed_up(name: bytes) -> bool:
    """`name` is a key without the prefix. It may belong to a market with a longer prefix."""
    kind, colon, _ = name.partition(b":")
    return kind + colon in _BACKED_UP


def starting_with(prefix: str) -> str:
    """A pattern for SCAN."""
    return re.sub(r"[][*?\\]", r"\\\g<0>", prefix) + "*"


def check_backup_format(store_format: int) -> None:
    if store_format < 1:
        raise invalid("store_format", "is missing. A backup's first part has it.")
    if store_format > STORE_FORMAT:
        problem = f"the backup has format {store_format}, and this release reads up to format {STORE_FORMAT}."
        raise invalid("store_format", f"{problem} Upgrade pathmarket.")


class Keys:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        # Hash of `format`, `revision`, `commit_id`, and in `journals` the ids of running backups.
        # `outbox_bytes` is the size of the outbox's events. `writes` counts commits and restores.
        self.meta = prefix + "meta"
        # Stream with one entry for each commit that has events. Its id is the commit's last revision.
        self.outbox = prefix + "outbox"
        # The last revision that Kafka has acknowledged. With Kafka set, trimming stops there.
        self.relay_cursor = prefix + "relay-cursor"
        self.relay_lease = prefix + "relay-lease"
        # With a running backup's id: a list that expires, of each commit's writes since the backup began.
        self.journals = prefix + "journal:"
        # Hash on the restore that is under way, and the prefix of the keys that it has staged.
        self.restore = prefix + "restore"
        self.staged = prefix + "staged:"

        # Hashes of records, by offer key, contract id and folded account name. Pools and ports are offers.
        self.offers = prefix + "offers"
        self.contracts = prefix + "contracts"
        self.accounts = prefix + "accounts"
        # Sorted sets of those hashes' fields, all with score zero, for paging.
        self.offer_index = prefix + "offer-index"
        self.contract_index = prefix + "contract-index"
        self.account_index = prefix + "account-index"
        # The part of `offer_index` with the links that name their buyers.
        self.private_offers = prefix + "private-offers"

        # Hash from the id of a contract that claims something to its Reservation.
        self.reservations = prefix + "reservations"
        # Sorted set of contract ids, scored by when their timer runs out.
        self.timers = prefix + "timers"
        # Hash from an API key's SHA-256 to the folded name of its account.
        self.api_keys = prefix + "api-keys"
        # Hash from a folded account name to its balance in micros. The balances sum to zero.
        self.balances = prefix + "balances"
        # Hash of waiting repairs, each with a random version. A field is the key of an offer whose outages
        # have changed, or is empty if the contracts in `awaiting_repair` may have better luck now.
        self.repairs = prefix + "repairs"
        # Index of the contracts that have coming time for which no path or no money has been found.
        self.awaiting_repair = prefix + "awaiting-repair"
        # Hash from a contract's id and a sequence number, as in "c123:1", to that ContractChange.
        self.contract_changes = prefix + "contract-changes"
        # Hash of the services' own records, by name: "signing-keys", and "api-keys:" with a folded account.
        self.documents = prefix + "documents"

        # Hash from a slot and a folded account name, as in "0:acme", to a StoredWebhook.
        self.webhooks = prefix + "webhooks"
        # Sorted set of those that are not switched off, scored by their next attempt, or zero if none failed.
        self.webhook_schedule = prefix + "webhook-schedule"
        # String that expires: the replica that delivers.
        self.webhook_lease = prefix + "webhook-lease"

    def node_offers(self, folded_node: str) -> str:
        """Index of the links that end at a node, and of the ports there."""
        return f"{self.prefix}node-offers:{folded_node}"

    def account_contracts(self, folded_account: str) -> str:
        """Index of the contracts in which an account has a part."""
        return f"{self.prefix}account-contracts:{folded_account}"

    def account_quota(self, folded_account: str) -> str:
        """Sorted set of the contracts that count against a customer's quota, scored by when they stop."""
        return f"{self.prefix}account-holds:{folded_account}"

    def account_documents(self, folded_account: str) -> str:
        """Hash of an account's own documents, by id."""
        return f"{self.prefix}account-documents:{folded_account}"

    def account_document_timers(self, folded_account: str) -> str:
        """Sorted set of the ids of those that have a due time, scored by it."""
        return f"{self.prefix}account-document-timers:{folded_account}"

    def offer_contracts(self, offer_key: str) -> str:
        """Index of the contracts that claim an offer or wait to return to it."""
        return f"{self.prefix}offer-contracts:{offer_key}"

    def ledger(self, folded_account: str) -> str:
        """List of an account's entries: each the time, the balance afterwards, and a LedgerEntry."""
        return f"{self.prefix}ledger:{folded_account}"

    def debts(self, folded_account: str) -> str:
        """Hash from the id of each contract on which an account owes to the micros that it owes."""
        return f"{self.prefix}debts:{folded_account}"

    def calendar(self, calendar: CalendarId) -> str:
        """Sorted set of "time:kbps", scored by time. Neighbours differ, so an empty calendar has no key.

        A port's calendar of VLANs has positions for times, and 1 where a VLAN is taken.
        """
        return f"{self.prefix}calendar:{calendar.lane:d}:{calendar.offer_key}"

    def receipt(self, folded_account: str, request_id: str) -> str:
        """String that expires: the digest, revision and response of a request."""
        return f"{self.prefix}receipt:{folded_account}\0{request_id}"

    def receipt_bytes(self, folded_account: str) -> str:
        """Hash from the start of an hour to the bytes of the large receipts that an account made in it."""
        return f"{self.prefix}receipt-bytes:{folded_account}"
