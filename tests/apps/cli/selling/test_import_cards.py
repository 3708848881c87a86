"""`offer import`, `offer export` and `plan --offers` with rate cards, against a real market."""

from pathlib import Path

import pytest

from pathmarket import v1
from pathmarket.model.offers import POOL

HEADER = "A End,Z End,Bandwidth,Duplex,Term,MRC,NRC,Early termination,Customer"
ROWS = (
    "1G,yes,1,400,0,100%,",
    "10G,yes,1,3400,0,100%,",
    "10G,yes,12,1900,1500,100%,",
    "10G,yes,36,1450,0,50%,",
    "100G,yes,12,5800,2500,100%,",
)


@pytest.fixture
def run(cli, corner):
    def run(rows=ROWS, flags="", header=HEADER, exits=0):
        Path("card.csv").write_text("\n".join([header, *(f"{corner.a},{corner.b},{row}" for row in rows)]))
        return cli(f"offer import card.csv {flags}", key=corner.provider_key, exits=exits)

    return run


def on_sale(operator, corner, **filters):
    return list(operator.list_offers(v1.ListOffersRequest(provider=corner.provider, **filters)))


def test_the_dry_run_prices_a_sample_order(run):
    def cost(flags=""):
        return " ".join(run(flags=f"--dry-run {flags}").out.splitlines()[-1].split()[2:])

    assert cost() == "1 Gbps both ways for 1 month 400.00, on the row 1 Gbps for 1 month or more"
    assert "10 Gbps both ways for 1 month 3400.00," in cost("--sample 10G,1mo")
    assert "24300.00 with 1500.00 set-up" in cost("--sample 10G,1y")
    assert "not sold: the offer is sold at 40 Gbps for at least 12 months" in cost("--sample 40G,1mo")
    assert "needs --dry-run" in run(flags="--sample 1G,1mo", exits=2).err


def test_a_card_replaces_the_offers_that_were_made_from_its_rows(run, operator, corner):
    run(flags="--prices pro-rata --price-unit link-month --default-delay 1ms")
    assert len(on_sale(operator, corner)) == 5
    done = run()
    assert done.out.splitlines()[0] == "0 added, 1 changed, 0 unchanged, 4 withdrawn."
    assert "sells a row of this rate card pro rata" in done.err
    assert [len(one.rate_card) for one in on_sale(operator, corner)] == [5]


def test_a_customers_card_leaves_the_public_price_on_sale(run, operator, corner):
    run(["10G,2"], header="From,To,Speed,Price/Gbps/h")
    assert "stays on sale at 2.00" in run([ROWS[1] + corner.customer]).err
    assert len(on_sale(operator, corner)) == 2


def test_changes_are_shown_and_a_card_is_never_kept_or_removed_unsaid(cli, run, operator, corner):
    run()
    preview = run([ROWS[0].replace("400,0", "400,25"), *ROWS[1:4]], "--dry-run").out
    assert "drops the row 100 Gbps for 12 months or more at 5800.00 per month, both ways" in preview
    assert "1 Gbps for 1 month or more: set-up 0.00 -> 25.00" in preview
    plain = {"rows": ["100G,yes,2"], "header": "From,To,Speed,Duplex,Price/Gbps/h"}
    kept = run(**plain)
    assert (kept.out, "keeps its rate card" in kept.err) == ("0 added, 0 changed, 1 unchanged.\n", True)
    assert "removes the rate card" in run(["100G,no,2"], header=plain["header"], exits=2).err
    assert "loses its rate card" in run(**plain, flags="--prices pro-rata").err
    [offer] = on_sale(operator, corner)
    assert (offer.rate_card, offer.price_micros_per_gbps_hour) == ([], 2_000_000)


def test_a_routes_pool_goes_beside_the_providers_own_and_an_export_changes_nothing(
    cli, run, operator, corner
):
    for pool in "own", "spare":
        cli(f"pool add {pool} --bandwidth 400G", key=corner.provider_key)
    run([f"{row},own" for row in ROWS], header=f"{HEADER},Pool")
    run([*ROWS, f"10G,yes,12,1200,0,100%,{corner.customer}"], "--sync")
    public, private = on_sale(operator, corner)
    [shared] = private.pools
    assert public.pools == [v1.PoolUse(pool_id="own"), shared]
    assert len(on_sale(operator, corner, kind=POOL)) == 3
    Path("all.csv").write_text(cli(f"offer export --provider {corner.provider}").out)
    assert cli("offer import all.csv --sync").out.splitlines() == [
        "0 added, 0 changed, 2 unchanged, 0 withdrawn.",
        "Pools: 0 added, 0 changed, 3 unchanged, 0 withdrawn.",
    ]


def test_a_month_of_1g_costs_what_the_card_lists_and_a_sold_route_takes_a_customers_rows(cli, run, corner):
    run()
    order = f"{corner.a} {corner.b} --duration 1mo --json"
    files = f"--offers card.csv --provider {corner.provider}"
    [planned] = cli(f"plan {order} --bandwidth 1G {files}").record["itineraries"]
    [duplex] = cli(f"plan {order} --bandwidth 10G --bidirectional {files}").record["itineraries"]
    assert (planned["price_micros"], duplex["price_micros"]) == ("400000000", "3400000000")
    cli(f"account deposit {corner.customer} 400")
    assert (
        cli(f"book {order} --bandwidth 1G --customer {corner.customer}").record["price_micros"] == "400000000"
    )
    assert run([*ROWS, f"10G,yes,12,1200,0,100%,{corner.customer}"]).out.startswith("1 added, 0 changed")
