"""A whole market on one machine: a real Valkey, and the four services on one loopback port."""

from pathmarket.embedded.temporary import TemporaryMarket, temporary_market

__all__ = ["TemporaryMarket", "temporary_market"]
