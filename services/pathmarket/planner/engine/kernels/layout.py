"""The rows of the graph and of a search's workspace. ../search/__init__.py has the glossary.

An *arc* is one direction of one offer record, as the number `record << 2 | TWO_WAY | REVERSE`.
A price is a sum of leg prices, in micros per Gbps-hour, or with a tariff in its unit (../search/tariff.py).
Kernels add zero to a 32-bit field to widen it, so that a callee is compiled for one signature only.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathmarket.model.limits import MAX_BANDWIDTH_KBPS

Rows: TypeAlias = NDArray[np.void]
Bytes: TypeAlias = NDArray[np.uint8]
# In compiled code a row is a reference into its array, with its fields as attributes.
Row: TypeAlias = Any
# The first row and the number of rows of a run in `Workspace.intervals`.
IntervalRun: TypeAlias = tuple[int, int]

NONE = -1
INFINITE = 2**62
# Stands for an absent bound. Sums above it are dropped, so no sum overflows.
UNBOUNDED = 2**60
# With a tariff no link counts for more, so that no path that can be booked is dropped.
MAX_LINK_PRICE = 2**52

# In a calendar, an outage is a reservation larger than any offer.
OUTAGE_KBPS = MAX_BANDWIDTH_KBPS + 1

# What `OFFER.port` is for a port that names no peer, and for one that does. Otherwise it is zero.
EDGE_PORT, PEERED_PORT = 1, 2

REVERSE = 1
TWO_WAY = 2
RECORD_SHIFT = 2

# A set of VLANs is a row of this many words. Its last bit is no VLAN: it says that the entry port can swap.
VLAN_WORDS = 64
# The number of the set with every bit, which leaves the rest of a path free to choose.
ANY_VLANS = 0
VLAN_BITS = 12

# The tree that grows forward from the start of the stage being probed. Stage n's backward tree is n + 1.
FORWARD = 0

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
    ("port", "i1"),
    ("no_swap", "?"),
    # False if its calendar has only VLANs, which then need not be read for bandwidth.
    ("has_load", "?"),
    ("risk_set", "i4"),
    # Its rate card among `GraphArrays.rate_rows`. With one, `price` is only a guide.
    ("card_first", "i4"),
    ("card_rows", "i4"),
    # The row of `PathQuery.pool_sets` with the pools that a link draws on. Zero has none.
    ("pool_set", "i4"),
    # Its ends among the inner nodes, or NONE. A port leads from its site to its junction.
    ("inner_source", "i4"),
    ("inner_destination", "i4"),
    # Cells in the string pool.
    ("id_string", "i4"),
    ("provider_spelling", "i4"),
    ("source_spelling", "i4"),
    ("destination_spelling", "i4"),
)

# A node's block of links, sorted by price and then arc, and the version that last edited it.
NODE = _row(("first", "i4"), ("count", "i4"), ("capacity", "i4"), ("version", "u4"))
# An offer as one of its two nodes sees it. `arc` leaves this node, and `arc ^ REVERSE` enters it.
# The provider is copied here, since reading each link's offer would miss the processor's cache.
LINK = _row(
    ("price", "i8"),
    ("delay_us", "i8"),
    ("other", "u4"),
    ("arc", "i4"),
    ("provider", "i4"),
    # It leads to the junction of a port that names no peer.
    ("is_dead_end", "?"),
    ("has_card", "?"),
)
# As `pricing.RowTerms`.
RATE_ROW = _row(
    ("size_kbps", "i8"),
    ("min_term_s", "i8"),
    ("max_term_s", "i8"),
    ("price_micros", "i8"),
    ("unit_hours", "i4"),
    ("both_directions", "?"),
    ("setup_fee_micros", "i8"),
)
# What is reserved, forward and in reverse, from this step until the next. The last step is zero.
STEP = _row(("time_s", "i8"), ("reserved_kbps", "i8", (2,)))


class GraphArrays(NamedTuple):
    offers: Rows
    nodes: Rows
    links: Rows
    steps: Rows
    rate_rows: Rows


# How links are priced for one request.
TARIFF = _row(
    ("graph_id", "i8"),
    # As `pricing.Demand`.
    ("bandwidth_kbps", "i8"),
    ("commitment_s", "i8"),
    ("term_s", "i8"),
    ("sized", "i8", (2,)),
    ("pro_rata", "i8", (2,)),
    ("directions", "i8"),
    # What one micro per Gbps-hour, and one micro on a card, add to a price.
    ("per_rate", "i8"),
    ("per_micro", "i8"),
    # The highest coefficients of price and of delay with which no weight overflows.
    ("most_weights", "i8", (2,)),
)
# What a leg with a card costs a caller that holds it already.
HELD_PRICE = _row(("record", "i8"), ("price_micros", "i8"))


class PathQuery(NamedTuple):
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
    ignore_outages: bool
    # Arcs that the caller holds already, without their TWO_WAY bit. Only an outage blocks them.
    held_arcs: NDArray[np.int64]
    # The offset from the start, and the duration, of each period after the first.
    later_periods: NDArray[np.int64]
    # Each row lists pools as `inner node << 1 | REVERSE`, up to a NONE. It has no rows if there is no pool.
    pool_sets: NDArray[np.int64]
    # The pools whose uses a label counts, named likewise. A pool is listed once for each use that counts.
    counted_pools: NDArray[np.int64]
    # Masks, indexed by number. A number beyond a mask's end is allowed.
    excluded_providers: NDArray[np.bool_]
    excluded_nodes: NDArray[np.bool_]
    excluded_records: NDArray[np.bool_]
    excluded_risk_sets: NDArray[np.bool_]
    required_providers: NDArray[np.int64]
    # The waypoints, which divide a path into stages.
    via_nodes: NDArray[np.int64]
    # To a kernel, zero is no bound. SearchRunner.run says what it is to other code.
    max_legs: int
    # A circuit's waypoints. Several sites may lie at each, so they make no stages.
    via_places: NDArray[np.int64]
    # For a circuit, whose source and destination are junctions: the records of its two end ports.
    end_ports: NDArray[np.int64]
    # The VLANs allowed at those ports. With no rows, VLANs are left aside.
    end_vlans: NDArray[np.int64]
    # Whether labels carry their VLANs. Otherwise the caller checks the paths.
    track_vlans: bool
    ignore_vlan_claims: bool
    # VLANs that the caller holds already, as `record << VLAN_BITS | vlan`.
    held_vlans: NDArray[np.int64]
    # A mask of the providers that may have a port which cannot swap.
    no_swap_providers: NDArray[np.bool_]
    # One row if the request can meet a rate card, and else none.
    tariff: Rows
    held_prices: Rows


# A vertex's distance from a tree's root if `stamp` is the tree's, and a lower bound on it if `stamp` is
# the negative of that. The costs of its path are in TREE_PATH, to keep this hot array small.
DISTANCE = _row(("stamp", "i8"), ("distance", "i8"))
TREE_PATH = _row(("price", "i8"), ("delay_us", "i8"), ("legs", "i8"))
TREE = _row(
    ("stamp", "i8"),
    # The root's own distance: the least that the later stages weigh.
    ("base", "i8"),
    ("radius", "i8"),
    ("work", "i8"),
    # The work that iterations have spent on vertices outside the tree.
    ("work_outside", "i8"),
    ("full", "?"),
)
CORNER = _row(("price", "i8"), ("delay_us", "i8"))

# A node's links among `Workspace.priced_links`, if `stamp` is the price list's and `version` the node's.
PRICED_NODE = _row(("stamp", "u4"), ("version", "u4"), ("first", "i4"), ("count", "i4"))
PRICE_LIST = _row(("stamp", "u4"), ("links", "i8"))
# What an iteration knows of a node. It is blank unless `stamp` is the iteration's.
MARK = _row(
    ("stamp", "i8"),
    # A label of the first branch and constraint state 0 is dominated at every start from this delay up.
    ("dominated_from_us", "i8"),
    ("bucket", "i8"),
)
# A path from the source. Its starts are worked out only when it leaves the queue.
LABEL = _row(
    ("price", "i8"),
    ("delay_us", "i8"),
    ("rank", "i8"),
    ("constraint_state", "i8"),
    ("node", "i4"),
    ("parent", "i4"),
    ("arc", "i4"),
    ("branch", "i4"),
    ("starts_first", "i4"),
    ("starts_count", "i4"),
)
# The paths that begin with the label `root` and go on by no arc that this branch or `inherits` bans.
BRANCH = _row(("root", "i4"), ("banned_arc", "i4"), ("inherits", "i4"), ("closed", "?"))
# The least delay settled, for each start, at one node for one branch, constraint state and set of VLANs.
BUCKET = _row(
    ("constraint_state", "i8"),
    ("branch", "i4"),
    # The port's arc by which its labels entered the site, or NONE.
    ("entry", "i4"),
    ("vlans", "i4"),
    ("next", "i4"),
    ("first", "i4"),
    ("count", "i4"),
)
# The starts `[start_s, end_s)`. The value is a delay in a bucket, and in a label the set of VLANs that fit.
INTERVAL = _row(("start_s", "i8"), ("end_s", "i8"), ("value", "i8"))
ENTRY = _row(("first", "i8"), ("second", "i8"), ("third", "i8"), ("item", "i8"))
STATE = _row(
    ("stamp", "i8"),
    ("tree_stamp", "i8"),
    ("work", "i8"),
    ("full", "?"),
    ("probing", "?"),
    ("last_iteration", "?"),
    ("must_restart", "?"),
    # The stage of the probe, or of the label popped last.
    ("stage", "i8"),
    # A node whose `hops` lacks this stamp is at least this many legs from the destination.
    ("hop_stamp", "i8"),
    ("hop_radius", "i8"),
    # Rows in use.
    ("labels", "i8"),
    ("branches", "i8"),
    ("buckets", "i8"),
    ("intervals", "i8"),
    ("paths", "i8"),
    ("legs", "i8"),
    ("corners", "i8"),
    ("critical", "i8"),
    ("vlan_sets", "i8"),
    ("free_label", "i8"),
    # Paths of MODE_CHEAPEST that earlier iterations reported, and this one has yet to pass.
    ("already_reported", "i8"),
    # The delay bound, which falls below each Pareto point that is proved.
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
    # An iteration prunes what would weigh more than `limit`. None of that weighs less than `least_pruned`.
    ("limit", "i8"),
    ("least_pruned", "i8"),
    # Probes and iterations since a path was last proved.
    ("tries", "i8"),
)

PATH_COLUMNS = 4  # start, price, delay, end of its legs


class Workspace(NamedTuple):
    state: Rows
    marks: Rows
    labels: Rows
    branches: Rows
    buckets: Rows
    intervals: Rows
    queue: Rows
    corners: Rows
    hops: Rows
    # These three are the price list of the query's tariff. The first has one row.
    price_list: Rows
    priced_nodes: Rows
    priced_links: Rows
    critical: NDArray[np.int64]
    # Distinct sets of VLANs, each followed by its hash.
    vlan_sets: NDArray[np.int64]
    # These four are indexed by tree.
    trees: Rows
    frontiers: Rows
    distances: Rows
    tree_paths: Rows
    trail: NDArray[np.int32]
    paths: NDArray[np.int64]
    # The arcs of the paths, one path after another.
    legs: NDArray[np.int64]
