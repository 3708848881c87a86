from aiokafka.errors import KafkaConnectionError, NodeNotReadyError
from structlog.testing import capture_logs

from pathmarket.runtime.outage import Outage


def test_an_outage_is_logged_once_for_each_kind_of_cause():
    outage = Outage("reading")
    with capture_logs() as logs:
        outage.ended()
        for error in (
            OSError("down"),
            TimeoutError(),
            NodeNotReadyError(),
            KafkaConnectionError(),
            ValueError(),
        ):
            outage.failed(error)
        outage.ended()
        outage.ended()
        outage.failed(OSError("again"))
    assert [entry.get("cause") for entry in logs] == ["down", "ValueError", None, "again"]
