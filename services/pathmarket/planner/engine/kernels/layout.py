"""The rows of the graph and of a search's workspace.

An *arc* is one direction of one offer record, as the number `record << 2 | TWO_WAY | REVERSE`.
A price is a sum of leg prices, in micros per Gbps-hour.
Kernels add zero to a 32-bit field to widen it, so that a helper is compiled for one signature only.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathmarket.model.limits import MAX_BANDWIDTH_KBPS, MAX_NAME_CHARS

Rows: TypeAlias = NDArray[np.void]
Bytes: TypeAlias = NDArray[np.uint8]
# In compiled code a row is a reference into its array, with its fields as attributes.
Row: TypeAlias = Any
# The first row and the number of rows of a run in `Workspace.spans`.
Run: TypeAlias = tuple[int, int]

NONE = -1
INFINITE = 2**62
# Stands for an absent bound. Sums above it are dropped, so no sum overflows.
UNBOUNDED = 2**60

# In a calendar, an outage is a reservation larger than any offer.
OUTAGE_KBPS = MAX_BANDWIDTH_KBPS + 1

REVERSE = 1
TWO_WAY = 2
RECORD_SHIFT = 2

# The ball around the start of the stretch that is being probed. That around the end of stretch n is n + 1.
SCOUT = 0

# A leg's rank is LEG_RANK plus a hash of its offer's key, and the lower sum of ranks wins a tie.
RANK_HASH_BITS = 36
LEG_RANK = 2**44


def _row(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


# One version of an offer and its calendar. Searches of the versions `[born, died)` see it.
OFFER = _row(
    ("born", "i8"),
    ("died", "i8"),
    ("calendar_first", "i4"),
    ("calendar_count", "i4"),
    ("calendar_capacity", "i4"),
    ("provider", "i4"),
    ("bandwidth_kbps", "i8"),
    ("start_s", "i8"),
    ("end_s", "i8"),
    ("source", "i4"),
    ("destination", "i4"),
    ("price", "i8"),
    ("delay_us", "i8"),
    ("rank", "i8"),
    ("two_way", "?"),
    ("risk_set", "i4"),
    # Texts.
    ("id_text", "i4"),
    ("provider_spelling", "i4"),
    ("source_spelling", "i4"),
    ("destination_spelling", "i4"),
)

# A node's block of links, sorted by price and then arc.
NODE = _row(("first", "i4"), ("count", "i4"), ("capacity", "i4"))
# An offer as one of its two nodes sees it. `arc` leaves this node, and `arc ^ REVERSE` enters it.
# The provider is copied here, since reading each link's offer would miss the processor's cache.
LINK = _row(("price", "i8"), ("delay_us", "i8"), ("other", "u4"), ("arc", "i4"), ("provider", "i4"))
# What is reserved, forward and in reverse, from this step until the next. The last step is zero.
STEP = _row(("time_s", "i8"), ("reserved_kbps", "i8", (2,)))

# A text is known by its first cell. Then come two bytes of length, high byte first, and its UTF-8.
# `name` is a spelling's number, and in a free run it is the next free run of that size.
TEXT_CELL = _row(("uses", "i4"), ("name", "i4"))
TEXT_HEAD_BYTES = TEXT_CELL.itemsize + 2
MAX_TEXT_BYTES = 4 * MAX_NAME_CHARS


class TextArrays(NamedTuple):
    cells: Rows
    # The same memory.
    data: Bytes
    # The first free run of each number of cells. At zero is the first cell that was never used.
    free: NDArray[np.int64]


class Graph(NamedTuple):
    offers: Rows
    nodes: Rows
    links: Rows
    steps: Rows


class Query(NamedTuple):
    version: int
    source: int
    destination: int
    # Zero fits every offer, however full.
    bandwidth_kbps: int
    duration_s: int
    # The starts `[first_start_s, end_start_s)`.
    first_start_s: int
    end_start_s: int
    # Offers that ended by now count as gone, whether or not they have been forgotten yet.
    now_s: int
    max_price: int
    max_delay_us: int
    max_results: int
    pareto: bool
    two_way: bool
    ignore_validity: bool
    # Without their TWO_WAY bit. Only an outage blocks these.
    held_arcs: NDArray[np.int64]
    # After the first: each one's distance from the start, and its duration.
    later_periods: NDArray[np.int64]
    # By number. Those beyond a mask's end are allowed.
    excluded_providers: NDArray[np.bool_]
    excluded_nodes: NDArray[np.bool_]
    excluded_records: NDArray[np.bool_]
    excluded_risk_sets: NDArray[np.bool_]
    required_providers: NDArray[np.int64]
    # They divide a path into *stretches*.
    via_nodes: NDArray[np.int64]
    # Zero is no bound.
    max_legs: int


# A node's distance from a ball's centre if `stamp` is the ball's, and a lower bound on it if `stamp` is
# the negative of that. Apart from its route, to keep the hot array small.
REACH = _row(("stamp", "i8"), ("distance", "i8"))
ROUTE = _row(("price", "i8"), ("delay_us", "i8"), ("legs", "i8"))
BALL = _row(
    ("stamp", "i8"),
    # The centre's own distance: the least that the later stretches weigh.
    ("base", "i8"),
    ("radius", "i8"),
    ("work", "i8"),
    # What the waves have spent on nodes outside it.
    ("blind_work", "i8"),
    ("full", "?"),
)
CORNER = _row(("price", "i8"), ("delay_us", "i8"))

# What a wave knows of a node. It is blank unless `stamp` is the wave's.
MARK = _row(
    ("stamp", "i8"),
    # A label of the first branch and no progress with this much delay is dominated at every start.
    ("beaten_at_us", "i8"),
    ("visit", "i8"),
)
# A path from the source. Its starts are worked out only when it leaves the queue.
LABEL = _row(
    ("price", "i8"),
    ("delay_us", "i8"),
    ("rank", "i8"),
    ("progress", "i8"),
    ("node", "i4"),
    ("parent", "i4"),
    ("arc", "i4"),
    ("branch", "i4"),
    ("starts_first", "i4"),
    ("starts_count", "i4"),
)
# The paths that begin with the label `root` and go on by neither `banned_arc` nor what `widens` bans.
BRANCH = _row(("root", "i4"), ("banned_arc", "i4"), ("widens", "i4"), ("closed", "?"))
# One branch's record at one node and progress: the least delay that has been settled there, by start.
VISIT = _row(("progress", "i8"), ("branch", "i4"), ("next", "i4"), ("first", "i4"), ("count", "i4"))
# The starts `[start_s, end_s)`. Only a visit's spans have a delay.
SPAN = _row(("start_s", "i8"), ("end_s", "i8"), ("delay_us", "i8"))
ENTRY = _row(("first", "i8"), ("second", "i8"), ("third", "i8"), ("item", "i8"))
STATE = _row(
    ("stamp", "i8"),
    ("ball_stamp", "i8"),
    ("work", "i8"),
    ("full", "?"),
    ("probing", "?"),
    ("last_wave", "?"),
    ("wave_is_due", "?"),
    # That of the probe, or of the label taken last.
    ("stretch", "i8"),
    # A node whose `hops` lacks this stamp is at least this many legs from the destination.
    ("hop_stamp", "i8"),
    ("hop_radius", "i8"),
    # Rows in use.
    ("labels", "i8"),
    ("branches", "i8"),
    ("visits", "i8"),
    ("spans", "i8"),
    ("paths", "i8"),
    ("legs", "i8"),
    ("corners", "i8"),
    ("watched", "i8"),
    ("free_label", "i8"),
    # Paths of MODE_CHEAPEST that earlier waves reported, and this one has yet to pass.
    ("repeats", "i8"),
    # Falls below each Pareto point that is proved.
    ("max_delay_us", "i8"),
    # The earliest label so far of the Pareto point that is being proved.
    ("candidate", "i8"),
    # A weight is `price_weight * price + delay_weight * delay`.
    ("price_weight", "i8"),
    ("delay_weight", "i8"),
    # The lightest path that the last probe found.
    ("meeting_weight", "i8"),
    ("meeting_price", "i8"),
    ("meeting_delay_us", "i8"),
    ("meeting_legs", "i8"),
    # A wave cuts what would weigh more than `limit`. Nothing that it cut weighs less than `lightest_cut`.
    ("limit", "i8"),
    ("lightest_cut", "i8"),
    # Probes and waves since a path was last proved.
    ("tries", "i8"),
)

PATH_COLUMNS = 4  # start, price, delay, end of its legs


class Workspace(NamedTuple):
    state: Rows
    marks: Rows
    labels: Rows
    branches: Rows
    visits: Rows
    spans: Rows
    queue: Rows
    corners: Rows
    hops: Rows
    watched: NDArray[np.int64]
    # By ball.
    balls: Rows
    frontiers: Rows
    reaches: Rows
    routes: Rows
    trail: NDArray[np.int32]
    paths: NDArray[np.int64]
    # The arcs of the paths, one path after another.
    legs: NDArray[np.int64]
