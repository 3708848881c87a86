"""Writes and frees offers' records, a batch at a time. A record is one use of each of its strings."""

import numpy as np
from numpy.typing import NDArray

from pathmarket.model.times import OPEN_END
from pathmarket.planner.engine.kernels.compiler import inlined, kernel
from pathmarket.planner.engine.kernels.layout import (
    INFINITE,
    LEG_RANK,
    NONE,
    RANK_HASH_BITS,
    Bytes,
    Row,
    Rows,
)
from pathmarket.planner.engine.kernels.string_pool import StringPoolArrays, add_string, release_string

Integers = NDArray[np.int64]

# The columns of `terms`, as attributes of an Offer.
TERMS = (
    "bandwidth_kbps",
    "start_time.seconds",
    "end_time.seconds",
    "price_micros_per_gbps_hour",
    "delay_us",
    "bidirectional",
)

_MIXER = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _rank(keys: Bytes, first: int, end: int) -> int:
    """A leg's rank, from its offer's key. It only breaks ties, so the hash need not resist an attacker."""
    state = _MIXER
    for at in range(first, end):
        state = (state ^ keys[at]) * _MIXER
        state ^= state >> np.uint64(32)
    return LEG_RANK + int(np.int64(state * _MIXER >> np.uint64(64 - RANK_HASH_BITS)))


@inlined
def _next_nul(keys: Bytes, at: int) -> int:
    while keys[at]:
        at += 1
    return at


@inlined
def _strings_of(offer: Row) -> tuple[int, int, int, int]:
    return offer.id_string, offer.provider_spelling, offer.source_spelling, offer.destination_spelling


@kernel(nogil=False)
def set_terms(
    offers: Rows, pool: StringPoolArrays, records: Integers, terms: Integers, spellings: Integers, keys: Bytes
) -> tuple[int, int]:
    """Write new offers' terms into the first records. Return their earliest end and their longest delay.

    `spellings` has a row each for providers, sources and destinations. A NUL follows each offer key.
    """
    key_first, earliest_end_s, longest_us = 0, INFINITE, 0
    for index in range(len(terms)):
        offer = offers[records[index]]
        offer.bandwidth_kbps, offer.start_s = terms[index, 0], terms[index, 1]
        offer.end_s, offer.risk_set = terms[index, 2] or OPEN_END, 0
        offer.price, offer.delay_us, offer.two_way = terms[index, 3], terms[index, 4], terms[index, 5]
        offer.port, offer.pool_set, offer.card_rows, offer.inner_source = 0, 0, 0, NONE
        earliest_end_s, longest_us = min(earliest_end_s, offer.end_s), max(longest_us, offer.delay_us)

        offer.provider_spelling = spellings[0, index]
        offer.source_spelling, offer.destination_spelling = spellings[1, index], spellings[2, index]
        offer.provider = pool.cells[offer.provider_spelling].name
        offer.source = pool.cells[offer.source_spelling].name
        offer.destination = pool.cells[offer.destination_spelling].name

        id_first = _next_nul(keys, key_first) + 1
        key_end = _next_nul(keys, id_first)
        offer.id_string = add_string(pool, keys, id_first, key_end, NONE)
        offer.rank = _rank(keys, key_first, key_end)
        key_first = key_end + 1
        for cell in _strings_of(offer):
            pool.cells[cell].uses += 1
    return earliest_end_s, longest_us


@kernel(nogil=False)
def supersede(
    offers: Rows, pool: StringPoolArrays, olds: Integers, news: Integers, version: int, kept: int
) -> None:
    """Retire each old record, or NONE, for a new one that still points at the old calendar.

    The records from the index `kept` on keep their terms, and those before it have none.
    """
    for index in range(len(news)):
        old, new = olds[index], offers[news[index]]
        if old == NONE:
            new.calendar_first, new.calendar_count, new.has_load = 0, 0, False
        else:
            offers[news[index]] = offers[old]
            offers[old].died = version
        new.born, new.died, new.calendar_capacity = version, INFINITE, 0
        if old == NONE or index < kept:
            new.source, new.end_s = NONE, INFINITE
        elif new.source != NONE:
            for cell in _strings_of(new):
                pool.cells[cell].uses += 1


@kernel(nogil=False)
def release(offers: Rows, pool: StringPoolArrays, records: Integers, unused: Integers) -> int:
    """Release these records' strings. List the spellings left `unused`, and return how many."""
    count = 0
    for record in records:
        offer = offers[record]
        for cell in _strings_of(offer):
            if release_string(pool, cell + 0) and cell != offer.id_string:
                unused[count] = cell
                count += 1
    return count
