"""The standard's error ids, and the exception that carries one."""

from enum import StrEnum


class ErrorId(StrEnum):
    """Peers send other ids too, so a message holds its id as text, which compares equal to these."""

    PAYLOAD_ERROR = "00100"
    MISSING_PARAMETER = "00101"
    UNSUPPORTED_PARAMETER = "00102"
    NOT_IMPLEMENTED = "00103"
    VERSION_NOT_SUPPORTED = "00104"
    CONNECTION_ERROR = "00200"
    INVALID_TRANSITION = "00201"
    CONNECTION_NONEXISTENT = "00203"
    SECURITY_ERROR = "00300"
    UNAUTHORIZED = "00302"
    TOPOLOGY_ERROR = "00400"
    # What older agents send for NO_PATH_FOUND.
    NO_PATH_IN_TOPOLOGY = "00403"
    UNKNOWN_NETWORK = "00405"
    UNKNOWN_AGENT = "00406"
    INTERNAL_ERROR = "00500"
    CHILD_SEGMENT_ERROR = "00502"
    MESSAGE_DELIVERY_ERROR = "00503"
    RESOURCE_UNAVAILABLE = "00600"
    SERVICE_ERROR = "00700"
    UNKNOWN_STP = "00701"
    LABEL_SWAPPING_NOT_SUPPORTED = "00703"
    STP_UNAVAILABLE = "00704"
    CAPACITY_UNAVAILABLE = "00705"
    INVALID_ERO = "00707"
    INVALID_LABEL = "00709"
    NO_PATH_FOUND = "00710"
    RESOURCE_MANAGER_ERROR = "00800"


class NsiError(Exception):
    """A refusal. The server answers a handler that raises one with a Fault."""

    def __init__(self, error_id: str, text: str, connection_id: str | None = None) -> None:
        super().__init__(text)
        self.error_id = error_id
        self.text = text
        self.connection_id = connection_id
