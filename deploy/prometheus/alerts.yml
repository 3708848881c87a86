# docs/operate/monitoring.md says what to do about each. The scrape job's name must contain "pathmarket".
groups:
  - name: pathmarket
    rules:
      - alert: PathmarketDown
        expr: up{job=~".*pathmarket.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer scrapes."}

      - alert: PathmarketNotReady
        expr: pathmarket_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} runs and is not ready."}

      - alert: PathmarketCallsFailing
        expr: >
          sum by (method) (rate(pathmarket_rpc_duration_seconds_count{code=~"INTERNAL|UNAVAILABLE|DEADLINE_EXCEEDED"}[5m]))
          / sum by (method) (rate(pathmarket_rpc_duration_seconds_count[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 5% of {{ $labels.method }} calls fail."}

      - alert: PathmarketStoreFull
        expr: pathmarket_bookings_total{outcome="store_full"} unless pathmarket_bookings_total <= pathmarket_bookings_total offset 5m
        labels: {severity: critical}
        annotations: {summary: "Bookings are refused because Redis is out of memory."}

      # A busy market always has some lag, so these two compare it with two minutes' progress.
      - alert: PathmarketPlannerBehind
        expr: pathmarket_planner_lag_events > clamp_min(delta(pathmarket_planner_revision[2m]), 0)
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The planner {{ $labels.instance }} is {{ $value }} events behind."}

      - alert: PathmarketOutboxStuck
        expr: pathmarket_outbox_backlog_events > clamp_min(delta(pathmarket_outbox_relayed_revision[2m]), 0)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} events wait for Kafka."}

      - alert: PathmarketClockSkew
        expr: abs(pathmarket_planner_clock_skew_seconds) > 5
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The clocks of {{ $labels.instance }} and of Redis differ by {{ $value }} s."}

      - alert: PathmarketTimersLate
        expr: pathmarket_timer_delay_seconds > 30
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Contracts start, end and expire {{ $value }} s late."}

      - alert: PathmarketRepairsWaiting
        expr: pathmarket_waiting_repairs > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The contracts on {{ $value }} offers await repair."}

      # One dead receiver is its account's concern. Most of them at once points to the market's own network.
      - alert: PathmarketWebhooksFailing
        expr: pathmarket_webhooks_failing > clamp_min(pathmarket_webhooks_on, 1)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} webhooks are failing, which is most of them."}
