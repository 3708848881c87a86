#!/usr/bin/env bash
# Build the image, start the Compose stack, book a path through its gateway, and delete the stack.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! { docker compose version && docker info; } >/dev/null 2>&1; then
    echo "The smoke test did not run: it needs Docker with Compose, and an engine that answers." >&2
    # In CI a skip would pass for a success.
    [[ ${CI:-} != true ]]
    exit
fi

# A project and ports of its own, so that a market that you run from this file keeps its volumes.
export PORT=0 CONSOLE_PORT=0
compose() { docker compose --file docker-compose.yml --project-name "pathmarket-smoke-$$" "$@"; }

finish() {
    (($? == 0)) || compose logs --tail 50 || true
    compose down --volumes --rmi local
}
trap finish EXIT

compose up --build --wait --wait-timeout 600
compose exec -T repository sh -c "$(<scripts/smoke_market.sh)" smoke gateway:7600 /keys/operator/key
echo "The smoke test passed."
