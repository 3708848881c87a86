"""The contract service's settings."""

from pydantic import Field

from pathmarket.contract.rules.money import billing
from pathmarket.contract.rules.spans import DEFAULT_GRACE_S
from pathmarket.model.times import MONTH_S
from pathmarket.runtime.settings import Address, ServiceSettings


class ContractSettings(ServiceSettings):
    planner_address: Address | None = None
    hold_s: int = Field(120, ge=1)
    max_hold_s: int = Field(900, ge=1)
    max_open_holds: int = Field(1_000, ge=0, le=10**9)
    span_grace_s: int = Field(DEFAULT_GRACE_S, ge=1, le=86_400)
    # The length of a monthly contract's billing period. A shorter one lets a trial see months turn over.
    billing_period_s: int = Field(MONTH_S, ge=1, le=MONTH_S)
    payment_grace_s: int = Field(billing.DEFAULT_GRACE_S, ge=1, le=12 * MONTH_S)
    fee_basis_points: int = Field(0, ge=0, le=10_000)
