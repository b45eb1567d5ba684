# promtool test rules recorder_alerts.test.yml
rule_files: [recorder_alerts.yml]
evaluation_interval: 1m

tests:
  - name: a working recorder with old rejections raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="wattcast-recorder", instance="a"}', values: 1x200}
      - {series: 'wattcast_recorder_seconds_since_progress{instance="a"}', values: 1x200}
      - {series: 'wattcast_recorder_rejected_total{instance="a"}', values: 3x200}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[3h])", eval_time: 3h, exp_samples: []}

  - name: one rejection raises an alert for an hour
    interval: 1m
    input_series:
      - {series: 'wattcast_recorder_rejected_total{instance="a"}', values: 0x10 1x100}
    alert_rule_test:
      - alertname: WattcastRecorderRejected
        eval_time: 12m
        exp_alerts: &rejected
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The recorder has rejected a message, so the record lacks it
              runbook_url: docs/reference/monitoring.md#wattcastrecorderrejected
      - {alertname: WattcastRecorderRejected, eval_time: 80m, exp_alerts: []}

  - name: a rejection by a new pod, after hours without one, raises it too
    interval: 1m
    input_series:
      - {series: 'wattcast_recorder_rejected_total{instance="a"}', values: 3x10}
      - {series: 'wattcast_recorder_rejected_total{instance="b"}', values: _x180 4x20}
    alert_rule_test:
      - {alertname: WattcastRecorderRejected, eval_time: 185m, exp_alerts: *rejected}

  - name: a recorder that waits is stalled
    interval: 1m
    input_series:
      - {series: 'wattcast_recorder_seconds_since_progress{instance="a"}', values: 0+60x10}
    alert_rule_test:
      - {alertname: WattcastRecorderStalled, eval_time: 2m, exp_alerts: []}
      - alertname: WattcastRecorderStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The recorder is down or waits, so the desk is stale and overrides are not relayed
              runbook_url: docs/reference/monitoring.md#wattcastrecorderstalled
