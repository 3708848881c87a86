"""The system of record: Redis, the atomic commit, the outbox and its relay to Kafka."""
