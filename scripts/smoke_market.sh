#!/bin/sh
# Use all four services of a new market: smoke_market.sh ADDRESS OPERATOR_KEY_FILE
set -eu

PATHMARKET_ADDRESS=$1
PATHMARKET_API_KEY=$(cat "$2")
export PATHMARKET_ADDRESS PATHMARKET_API_KEY

folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
cat >"$folder/offers.csv" <<'END'
id,provider,source,destination,bandwidth_kbps,delay_us,price_per_gbps_hour
west,acme,Seattle,Denver,10000000,8000,0.40
east,globex,Denver,Miami,10000000,19000,0.60
END

pathmarket offer import "$folder/offers.csv" >/dev/null
key=$(pathmarket account create alice --role customer --json | grep -o 'pm_[^"]*')
pathmarket account deposit alice 100 >/dev/null
PATHMARKET_API_KEY=$key pathmarket book Seattle Miami --bandwidth 10G --duration 2h --json |
    grep '"price_micros": *"20000000"'
