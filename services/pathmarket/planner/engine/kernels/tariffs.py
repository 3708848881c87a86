"""What each link costs one request, in a market with rate cards.

A card's price depends on the request, so the graph cannot keep its links in order of it. A search therefore
copies a node's links when it first comes to them, prices them, and sorts the copy. The copies make a *price
list*, which serves later searches with the same tariff until a node's links change. The rest of the search
reads only `links_at`, and knows nothing of cards.
"""

from pathmarket.model.pricing import NOT_COVERED, Demand, row_price
from pathmarket.planner.engine.kernels.compiler import fixed_types, inlined, kernel, outlined, unsigned
from pathmarket.planner.engine.kernels.layout import (
    MAX_LINK_PRICE,
    NONE,
    RECORD_SHIFT,
    GraphArrays,
    PathQuery,
    Row,
    Rows,
    Workspace,
)
from pathmarket.planner.engine.kernels.records import Integers

# Pricing and sorting one link, in the unit of work: reading one link.
PRICING_WORK = 32
# The gaps of Shell's sort, from Ciura's sequence.
_GAPS = 8_858, 3_937, 1_750, 701, 301, 132, 57, 23, 10, 4, 1


@inlined
def _demand_of(tariff: Row) -> Demand:
    sized, pro_rata = (tariff.sized[0], tariff.sized[1]), (tariff.pro_rata[0], tariff.pro_rata[1])
    return Demand(
        tariff.bandwidth_kbps, tariff.commitment_s, tariff.term_s, sized, pro_rata, tariff.directions
    )


@inlined
def _scaled(amount: int, scale: int) -> int:
    return amount * scale if float(amount) * scale < MAX_LINK_PRICE else MAX_LINK_PRICE


@inlined
def _cheapest_row(offer: Row, rate_rows: Rows, tariff: Row) -> tuple[int, int]:
    """The index and the price of the first of the cheapest rows that cover the request."""
    demand, best, least = _demand_of(tariff), NONE, NOT_COVERED
    for index in range(offer.card_rows):
        price = row_price(rate_rows[unsigned(offer.card_first + index)], demand)
        if price < least:
            best, least = index, price
    return best, least


@inlined
def _card_price(offers: Rows, rate_rows: Rows, tariff: Row, held: Rows, record: int) -> int:
    """The price of the card's cheapest row that covers the request, or NONE."""
    for leg in held:
        if leg.record == record:
            return _scaled(leg.price_micros, tariff.per_micro)
    index, price = _cheapest_row(offers[unsigned(record)], rate_rows, tariff)
    return NONE if index == NONE else _scaled(price, tariff.per_micro)


@fixed_types
@kernel(nogil=False)
def choose_rows(offers: Rows, rate_rows: Rows, tariffs: Rows, arcs: Integers, chosen: Integers) -> None:
    """For each arc, the index in its card of the row that the request pays, or NONE."""
    for at in range(len(arcs)):
        chosen[at] = _cheapest_row(offers[arcs[at] >> RECORD_SHIFT], rate_rows, tariffs[0])[0]


@inlined
def price_of_record(graph: GraphArrays, query: PathQuery, record: int) -> int:
    """The price of an offer that covers the request."""
    price: int = graph.offers[record].price
    if len(query.tariff) == 0:
        return price
    if graph.offers[record].card_rows == 0:
        return _scaled(price, query.tariff[0].per_rate)
    return _card_price(graph.offers, graph.rate_rows, query.tariff[0], query.held_prices, record)


@inlined
def _sort_by_price(links: Rows, count: int) -> None:
    """Shell's sort, which needs no memory but the row at `count`."""
    for gap in _GAPS:
        for at in range(gap, count):
            price = links[unsigned(at)].price
            if links[unsigned(at - gap)].price > price:
                links[unsigned(count)], to = links[unsigned(at)], at
                while to >= gap and links[unsigned(to - gap)].price > price:
                    links[unsigned(to)] = links[unsigned(to - gap)]
                    to -= gap
                links[unsigned(to)] = links[unsigned(count)]


@outlined
def _copy_priced(links: Rows, copies: Rows, offers: Rows, rate_rows: Rows, tariffs: Rows, held: Rows) -> int:
    """Copy the links that cover the request, in order of what they cost it. Return their number."""
    tariff, count = tariffs[0], 0
    # A loop this short has many of its misses of the processor's cache under way at once.
    for at in range(len(links)):
        if links[at].has_card:
            offer = offers[unsigned(links[at].arc >> RECORD_SHIFT)]
            first, last = rate_rows[offer.card_first], rate_rows[offer.card_first + offer.card_rows - 1]
            copies[at].price = first.size_kbps ^ last.setup_fee_micros
    for link in links:
        price = _scaled(link.price, tariff.per_rate)
        if link.has_card:
            price = _card_price(offers, rate_rows, tariff, held, link.arc >> RECORD_SHIFT)
        copies[unsigned(count)] = link
        copies[unsigned(count)].price = price
        count += price != NONE
    _sort_by_price(copies, count)
    return count


@inlined
def links_at(graph: GraphArrays, query: PathQuery, space: Workspace, node: int) -> tuple[Rows, int]:
    """The node's links in order of what they cost the request, and their number.

    They are good until the next call, which may begin the price list afresh.
    """
    block = graph.nodes[node]
    links: Rows = graph.links[block.first : block.first + block.count]
    if len(query.tariff) == 0:
        return links, block.count + 0
    prices, priced = space.price_list[0], space.priced_nodes[node]
    if priced.stamp != prices.stamp or priced.version != block.version:
        if prices.links + block.count >= len(space.priced_links):
            prices.stamp, prices.links = prices.stamp + 1, 0
        copies = space.priced_links[prices.links :]
        count = _copy_priced(links, copies, graph.offers, graph.rate_rows, query.tariff, query.held_prices)
        priced.stamp, priced.version, priced.first, priced.count = (
            prices.stamp,
            block.version,
            prices.links,
            count,
        )
        prices.links += count
        space.state[0].work += PRICING_WORK * block.count
    return space.priced_links[priced.first : priced.first + priced.count], priced.count + 0
