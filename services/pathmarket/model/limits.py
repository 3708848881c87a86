"""Bounds on input. They keep sums within 64 bits, and the store's numbers exact in a double."""

MAX_NAME_CHARS = 128
MAX_NOTE_CHARS = 500
MAX_RISK_GROUPS = 32
MAX_OUTAGES = 32
MAX_POOLS = 8
MAX_PORT_CUSTOMERS = 100
MAX_RATE_ROWS = 32
MAX_BANDWIDTH_KBPS = 10**12
MAX_DELAY_US = 10**10
MAX_PRICE_MICROS_PER_GBPS_HOUR = 10**12
MAX_AMOUNT_MICROS = 10**15
# All the money in one market.
MAX_TOTAL_MICROS = 9 * 10**15
MAX_DURATION_S = 100 * 366 * 86_400
# The length of one VLAN's stretch of a calendar. It is beyond every time, and positions stay exact.
VLAN_STRIDE = 2**38

MAX_LEGS = 256
DEFAULT_RESULTS = 10
MAX_RESULTS = 1_000
MAX_LISTED_NAMES = 1_000
MAX_VIA_NODES = 8
MAX_REQUIRED_PROVIDERS = 4
MAX_PERIODS = 366
MAX_BATCH_PLANS = 100
MAX_AVAILABILITY_STEPS = 1_000

MAX_BATCH_OFFERS = 1_000
MAX_BATCH_BYTES = 2 * 2**20
DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 1_000
# Half of gRPC's default limit on a received message.
MAX_PAGE_BYTES = 2 * 2**20
# Kafka refuses a record over 1 MiB, and a refused event would block the outbox for good.
MAX_EVENT_BYTES = 992 * 2**10

START_GRACE_S = 300
