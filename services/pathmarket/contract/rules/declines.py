"""A provider turns a contract down. From then on it is an outage of all that the provider has in it."""

from collections.abc import Iterable

from pathmarket import v1
from pathmarket.contract.rules import lifecycle, segments
from pathmarket.model.contracts import all_refs, not_declined
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import clean_note, fold
from pathmarket.model.paths import displaced_path, is_served


def clean_reason(request: v1.DeclineContractRequest) -> str:
    if reason := clean_note(request.reason, "reason"):
        return reason
    raise invalid("reason", "must not be empty.", missing="true")


def decline(contract: v1.Contract, provider: str, reason: str, now_s: int) -> v1.Decline | None:
    """None if the provider has declined already."""
    if any(fold(one.provider) == fold(provider) for one in contract.declines):
        return None
    own = [one.provider for one in all_refs(contract) if fold(one.provider) == fold(provider)]
    if not own:
        raise invalid("provider", f"{quote(provider)} provides no part of contract {contract.id}.")
    lifecycle.check_open(contract, "decline")
    made = contract.declines.add(provider=own[0], reason=reason)
    made.decline_time.seconds = now_s
    if contract.fees:
        # The provider may have forfeited a set-up fee.
        segments.set_segments(contract, contract.segments)
    return made


def leave_nothing(contract: v1.Contract, coming: Iterable[v1.Segment]) -> bool:
    """Whether none of the coming segments has a path, or a booked one to wait for."""
    return not any(
        is_served(one)
        or one.retried_ports
        or not_declined(displaced_path(one), contract) == displaced_path(one)
        for one in coming
    )
