"""Rate cards through the API, from programs that know them and from programs that do not."""

from pathmarket import v1
from pathmarket.advertisement.rules.rate_cards import PRICE, notices_of
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import clean_offer
from pathmarket.model.times import MONTH_S
from tests.support.builders import GBPS, offer
from tests.support.market import refused

YEAR = {"seconds": 12 * MONTH_S}
# 1.00 and 2.00 for a Gbps-hour.
BIG = v1.RateRow(size_kbps=10 * GBPS, price_micros=7_300_000_000, min_term=YEAR)
SMALL = v1.RateRow(size_kbps=GBPS, price_micros=1_460_000_000)
GUIDE = 2_000_000


async def stored(market):
    return (await market.acme.GetOffer(offer_id="a-b")).offer


async def prices(market):
    found = await stored(market)
    return list(found.rate_card), found.price_micros_per_gbps_hour


def update(market, given, *paths):
    return market.acme.UpdateOffer(offer=given, update_mask={"paths": paths})


def replace(market, given, **flags):
    return market.acme.BatchPublishOffers(offers=[given], replace_existing=True, **flags)


async def test_a_program_that_knows_no_cards_keeps_one_and_cannot_reprice_it(market):
    await market.acme.PublishOffer(offer=offer(price=0, rate_card=[BIG, SMALL]))
    for price in 0, GUIDE:
        assert list((await replace(market, offer(price=price))).outcomes) == [v1.PUBLISH_OUTCOME_UNCHANGED]
    await replace(market, offer(price=GUIDE, delay_us=900))
    await update(market, offer(price=GUIDE, delay_us=800), "*")
    await update(market, v1.Offer(id="a-b", bandwidth_kbps=20 * GBPS))
    before = await stored(market)
    assert (before.delay_us, before.bandwidth_kbps) == (800, 20 * GBPS)

    async def check_refused(write):
        with refused("INVALID_FIELD") as caught:
            await write
        assert "is sold from a rate card" in caught.value.message

    await check_refused(replace(market, offer(price=5)))
    await check_refused(update(market, offer(price=5), "*"))
    await check_refused(update(market, offer(price=5)))
    await check_refused(update(market, offer(price=0), PRICE))
    assert await stored(market) == before

    await market.acme.WithdrawOffer(offer_id="a-b")
    await check_refused(market.acme.PublishOffer(offer=offer(price=5)))
    await market.acme.PublishOffer(offer=offer(price=GUIDE))
    assert await prices(market) == ([BIG, SMALL], GUIDE)


async def test_a_card_is_read_changed_written_back_and_removed(market):
    await market.acme.PublishOffer(offer=offer(price=7))
    for rows, guide, write in [
        ([SMALL], GUIDE, lambda given: update(market, given, "*")),
        ([BIG], 1_000_000, lambda given: replace(market, given)),
        ([BIG, SMALL], GUIDE, lambda given: update(market, given)),
    ]:
        read = copy_of(await stored(market))
        del read.rate_card[:]
        read.rate_card.extend(rows)
        await write(read)
        assert await prices(market) == (rows, guide)

    with refused("INVALID_FIELD", field=f"offers[0].{PRICE}"):
        await replace(market, offer(price=5, rate_card=[BIG]))
    with refused("INVALID_FIELD", field="offer.rate_card"):
        await update(market, offer(), "rate_card")
    await update(market, offer(price=5), "rate_card", PRICE)
    assert await prices(market) == ([], 5)
    await update(market, offer(rate_card=[BIG]), "rate_card")
    await replace(market, offer(price=6), remove_rate_card=True)
    assert await prices(market) == ([], 6)


async def test_rows_that_no_request_can_reach_come_back_as_notices(market):
    dear = v1.RateRow(size_kbps=GBPS, price_micros=2_000_000_000, min_term=YEAR)
    given = offer(price=0, rate_card=[SMALL, dear])
    notice = (
        'Row 2 of the offer "a-b" of "acme", 1 Gbps for 12 months or more, '
        "is never the cheapest: row 1 sells the same for less."
    )
    assert list((await replace(market, given, validate_only=True)).notices) == [notice]
    assert list((await market.acme.PublishOffer(offer=given)).notices) == [notice]
    assert list((await update(market, given, "rate_card")).notices) == [notice]
    assert not (await update(market, offer(rate_card=[SMALL, BIG]), "rate_card")).notices
    many = notices_of([clean_offer(given)] * 1_000)
    assert (len(many), many[-1].endswith(": 900.")) == (101, True)
