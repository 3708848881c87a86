"""A record is a protobuf behind a header of what the commit script must read.

The header is the etag and, for an offer, its bandwidth in decimal digits.
"""

import zlib

from pathmarket import v1
from pathmarket.model.messages import ETAG_CHARS

_BANDWIDTH_DIGITS = 13
# Ordinary writes stay below this, and spend no time on compression.
_COMPRESS_FROM_BYTES = 4 * 2**10
# Neither a protobuf nor a msgpack array begins with this byte, so what format 1 stored reads as it is.
_COMPRESSED = b"\0"


def compress(data: bytes) -> bytes:
    """The stored form of a commit's events or of a receipt's response."""
    return data if len(data) < _COMPRESS_FROM_BYTES else _COMPRESSED + zlib.compress(data, 1)


def expand(stored: bytes) -> bytes:
    return zlib.decompress(stored[1:]) if stored.startswith(_COMPRESSED) else stored


def pack(record: v1.Contract | v1.Account | v1.Document | v1.AccountDocument | v1.StoredWebhook) -> bytes:
    return record.etag.encode() + record.SerializeToString()


def pack_offer(offer: v1.Offer) -> bytes:
    return b"%s%013d%s" % (offer.etag.encode(), offer.bandwidth_kbps, offer.SerializeToString())


def offer(record: bytes) -> v1.Offer:
    return v1.Offer.FromString(record[ETAG_CHARS + _BANDWIDTH_DIGITS :])


def contract(record: bytes) -> v1.Contract:
    return v1.Contract.FromString(record[ETAG_CHARS:])


def account(record: bytes) -> v1.Account:
    return v1.Account.FromString(record[ETAG_CHARS:])


def document(record: bytes) -> v1.Document:
    return v1.Document.FromString(record[ETAG_CHARS:])


def account_document(record: bytes) -> v1.AccountDocument:
    return v1.AccountDocument.FromString(record[ETAG_CHARS:])


def webhook(record: bytes) -> v1.StoredWebhook:
    return v1.StoredWebhook.FromString(record[ETAG_CHARS:])


def ledger_entry(item: bytes, sequence: int) -> v1.LedgerEntry:
    time_s, balance_micros, body = item.split(b":", 2)
    entry = v1.LedgerEntry.FromString(body)
    entry.sequence, entry.balance_micros = sequence, int(balance_micros)
    entry.create_time.seconds = int(time_s)
    return entry


def step(member: bytes) -> tuple[int, int]:
    time, level = member.split(b":")
    return int(time), int(level)
