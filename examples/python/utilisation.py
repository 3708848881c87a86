"""Keeps a table of how much of each link is in use, by following the market on Kafka.

    pip install confluent-kafka
    python utilisation.py HOST:PORT [TOPIC_PREFIX]

It reads the present state through the API, so it needs the operator's key, as `pathmarket` does.
"""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator

from confluent_kafka import Consumer, KafkaException, TopicPartition

from pathmarket import v1
from pathmarket.client import Client

TIMEOUT_S = 30
STALLED_S = 5


def follow(client: Client, consumer: Consumer, prefix: str) -> Iterator[str]:
    """Yields the table again and again. Returns when it must start afresh from the present state."""
    # The topics' ends are noted first, so every event after the revision below is written after them.
    ends = []
    for topic in f"{prefix}.offers.v1", f"{prefix}.reservations.v1":
        found = consumer.list_topics(topic, TIMEOUT_S).topics[topic]
        if found.error:
            sys.exit(f"Cannot read the topic {topic}: {found.error.str()}")
        for number in found.partitions:
            _, end = consumer.get_watermark_offsets(TopicPartition(topic, number), TIMEOUT_S)
            ends.append(TopicPartition(topic, number, end))
    consumer.assign(ends)

    market = client.get_market()
    links = {
        (link.provider, link.id): link
        for link in client.list_offers(v1.ListOffersRequest(show_withdrawn=True))
    }
    contracts = {contract.id: contract for contract in client.list_contracts()}
    # The lists were read while the market moved. The events up to here correct them.
    whole_at = client.get_market().revision

    revision, commit_id, moved_at = market.revision, market.commit_id, time.monotonic()
    early: dict[int, v1.Event] = {}
    while True:
        if revision >= whole_at:
            yield table(links.values(), contracts.values(), time.time())
        # Records come at least once and in no order across partitions, so sort them by revision.
        for record in consumer.consume(1_000, timeout=0.5):
            if record.error():
                raise KafkaException(record.error())
            event = v1.Event.FromString(record.value() or b"")
            if event.revision > revision:
                early[event.revision] = event
        while revision + 1 in early:
            event = early.pop(revision + 1)
            if commit_id not in (event.commit_id, event.previous_commit_id):
                return  # The market was restored from a backup.
            if event.HasField("offer_event"):
                link = event.offer_event.offer
                links[link.provider, link.id] = link
            elif event.HasField("reservation_event"):
                contracts[event.reservation_event.contract.id] = event.reservation_event.contract
            # Other kinds are skipped, but their revisions count.
            revision, commit_id, moved_at = event.revision, event.commit_id, time.monotonic()
            whole_at = max(whole_at, event.commit_last_revision)
        if time.monotonic() > moved_at + STALLED_S:
            if client.get_market().commit_id != commit_id:
                return  # The market went on, or went back, and the topics have not said so.
            moved_at = time.monotonic()


def table(links: Iterable[v1.Offer], contracts: Iterable[v1.Contract], now_s: float) -> str:
    """A line for each direction of each link that is on sale or in use."""
    used: Counter[tuple[str, str, bool]] = Counter()
    for contract in (one for one in contracts if one.state == v1.CONTRACT_STATE_ACTIVE):
        for segment in contract.segments:
            if segment.start_time.seconds <= now_s < (segment.end_time.seconds or now_s + 1):
                for leg in segment.legs:
                    for reverse in (False, True) if contract.bidirectional else (leg.reverse,):
                        used[leg.provider, leg.offer_id, reverse] += segment.bandwidth_kbps
    lines = []
    for link in sorted(links, key=lambda link: (link.provider, link.id)):
        for reverse in (False, True) if link.bidirectional else (False,):
            kbps = used[link.provider, link.id, reverse]
            if kbps or link.state == v1.OFFER_STATE_PUBLISHED:
                way = f"{link.source} {'<' if reverse else '>'} {link.destination}"
                share = f"{kbps / link.bandwidth_kbps:4.0%} of {link.bandwidth_kbps / 1e6:g} Gbps"
                lines.append(f"{link.provider + '/' + link.id:30}  {way:30}  {share}")
    return "\n".join(lines) or "No links."


def main(bootstrap: str, prefix: str = "pathmarket") -> None:
    # The library demands a group. This consumer never joins it, and stores no offsets.
    consumer = Consumer(
        {"bootstrap.servers": bootstrap, "group.id": "utilisation", "enable.auto.commit": False}
    )
    shown = None
    with Client() as client:
        while True:
            for text in follow(client, consumer, prefix):
                if text != shown:
                    print(shown := text, end="\n\n", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
