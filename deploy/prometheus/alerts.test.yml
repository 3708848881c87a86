# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: everything is wrong
    interval: 1m
    input_series:
      - {series: 'up{job="pathmarket"}', values: 0x10}
      - {series: pathmarket_ready, values: 0x10}
      - {series: 'pathmarket_rpc_duration_seconds_count{method="Plan",code="OK"}', values: 0+90x10}
      - {series: 'pathmarket_rpc_duration_seconds_count{method="Plan",code="INTERNAL"}', values: 0+10x10}
      - {series: 'pathmarket_bookings_total{outcome="store_full"}', values: _x8 1 1 1}
      - {series: pathmarket_planner_lag_events, values: 1x10}
      - {series: pathmarket_planner_revision, values: 7x10}
      - {series: pathmarket_planner_clock_skew_seconds, values: -600x10}
      - {series: pathmarket_outbox_backlog_events, values: 1x10}
      - {series: pathmarket_outbox_relayed_revision, values: 7x10}
      - {series: pathmarket_timer_delay_seconds, values: 0+60x10}
      - {series: pathmarket_waiting_repairs, values: 1x10}
      - {series: pathmarket_webhooks_failing, values: 2x10}
      - {series: pathmarket_webhooks_on, values: 0x10}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 10m
        exp_samples: [{labels: "{}", value: 10}]

  - name: a busy market
    interval: 1m
    input_series:
      - {series: 'up{job="pathmarket"}', values: 1x10}
      - {series: pathmarket_ready, values: 1x10}
      - {series: 'pathmarket_rpc_duration_seconds_count{method="Plan",code="OK"}', values: 0+90x10}
      - {series: 'pathmarket_rpc_duration_seconds_count{method="Plan",code="NOT_FOUND"}', values: 0+90x10}
      - {series: 'pathmarket_bookings_total{outcome="store_full"}', values: 1x10}
      - {series: pathmarket_planner_lag_events, values: 40x10}
      - {series: pathmarket_planner_clock_skew_seconds, values: 1x10}
      - {series: pathmarket_planner_revision, values: 0+9000x10}
      - {series: pathmarket_outbox_backlog_events, values: 40x10}
      - {series: pathmarket_outbox_relayed_revision, values: 0+9000x10}
      - {series: pathmarket_timer_delay_seconds, values: 3x10}
      - {series: pathmarket_waiting_repairs, values: 0x10}
      - {series: pathmarket_webhooks_failing, values: 1x10}
      - {series: pathmarket_webhooks_on, values: 0x10}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 10m, exp_samples: []}
