"""What each link costs one request, in a market with rate cards.

A card's price depends on the request, so the graph cannot keep its links in order of it. A search therefore
copies a node's links when it first comes to them, prices them, and sorts the copy. The rest of the search
reads only `links_at`, and knows nothing of cards.
"""

from pathmarket.model.pricing import NOT_COVERED, Demand, row_price
from pathmarket.planner.engine.kernels.compiler import inlined, outlined, unsigned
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

# Pricing and sorting one link, in the unit of work: reading one link.
PRICING_WORK = 8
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
def _card_price(offers: Rows, rate_rows: Rows, tariff: Row, held: Rows, record: int) -> int:
    """The price of the card's cheapest row that covers the request, or NONE."""
    for leg in held:
        if leg.record == record:
            return _scaled(leg.price_micros, tariff.per_micro)
    offer, demand, least = offers[unsigned(record)], _demand_of(tariff), NOT_COVERED
    for at in range(offer.card_first, offer.card_first + offer.card_rows):
        least = min(least, row_price(rate_rows[unsigned(at)], demand))
    return NONE if least == NOT_COVERED else _scaled(least, tariff.per_micro)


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
def begin(query: PathQuery, space: Workspace) -> None:
    """Keep the links that the last search priced only if it had the same tariff."""
    state = space.state[0]
    if len(query.tariff) and query.tariff[0].id != state.tariff_id:
        state.tariff_id, state.priced_links = query.tariff[0].id, 0
        state.tariff_stamp += 1


@inlined
def links_at(graph: GraphArrays, query: PathQuery, space: Workspace, node: int) -> tuple[Rows, int]:
    """The node's links in order of what they cost the request, and their number."""
    block = graph.nodes[node]
    links: Rows = graph.links[block.first : block.first + block.count]
    if len(query.tariff) == 0:
        return links, block.count + 0
    state, priced = space.state[0], space.priced_nodes[node]
    if priced.stamp != state.tariff_stamp:
        first = state.priced_links
        if first + block.count >= len(space.priced_links):
            state.full = True
            return links[:0], 0
        copies = space.priced_links[first:]
        count = _copy_priced(links, copies, graph.offers, graph.rate_rows, query.tariff, query.held_prices)
        priced.stamp, priced.first, priced.count = state.tariff_stamp, first, count
        state.priced_links = first + count
        state.work += PRICING_WORK * block.count
    return space.priced_links[priced.first : priced.first + priced.count], priced.count + 0
