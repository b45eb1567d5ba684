# Each runbook_url is a path in the repository. Put your copy's address before it.
groups:
  - name: wattcast-feed
    rules:
      - alert: WattcastWorkerStalled
        expr: wattcast_seconds_since_progress > 120 or up{job="wattcast"} == 0 or absent(up{job="wattcast"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A worker is down, or makes no progress
          runbook_url: docs/reference/monitoring.md#wattcastworkerstalled

      - alert: WattcastTopicAtRisk
        expr: min by (topic) (wattcast_topic_copies) < 3 or min by (topic) (wattcast_topic_min_in_sync) < 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} has too few replicas to outlast a broker"
          runbook_url: docs/reference/monitoring.md#wattcasttopicatrisk

      - alert: WattcastDoubtfulMeters
        expr: sum(wattcast_doubtful_meters) > 0.02 * sum(wattcast_meters)
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: Over 2% of the meters are suspect, flat or changing
          runbook_url: docs/reference/monitoring.md#wattcastdoubtfulmeters

      - alert: WattcastRestoreStuck
        expr: wattcast_restoring_partitions > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: A worker cannot finish restoring a partition
          runbook_url: docs/reference/monitoring.md#wattcastrestorestuck

      - alert: WattcastLagGrowing
        # A fleet reports in bursts, so what counts is the lowest lag between them.
        expr: |
          min_over_time(sum(wattcast_lag)[30m:1m]) > 1000
          and min_over_time(sum(wattcast_lag)[30m:1m]) > min_over_time(sum(wattcast_lag)[30m:1m] offset 30m)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The workers are falling behind
          runbook_url: docs/reference/monitoring.md#wattcastlaggrowing

      - alert: WattcastSilentMeters
        expr: sum(wattcast_silent_meters) / sum(wattcast_meters) > 0.05
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: More than 5% of the meters have stopped reporting
          runbook_url: docs/reference/monitoring.md#wattcastsilentmeters

      - alert: WattcastFeedSilent
        expr: sum(increase(wattcast_readings_total[26h])) == 0 and sum(wattcast_meters offset 26h) > 0
        labels: {severity: critical}
        annotations:
          summary: No reading has arrived for more than a day
          runbook_url: docs/reference/monitoring.md#wattcastfeedsilent

      - alert: WattcastRejectionBurst
        expr: |
          sum by (reason) (increase(wattcast_rejected_total[10m])) > 10
          and sum by (reason) (increase(wattcast_rejected_total[10m]))
            > 0.01 * scalar(sum(increase(wattcast_readings_total[10m])))
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Many messages are being rejected as {{ $labels.reason }}
          runbook_url: docs/reference/monitoring.md#wattcastrejectionburst

      - alert: WattcastProcessingFailed
        expr: sum(increase(wattcast_rejected_total{reason="failed"}[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: An unexpected error has cost a meter or portfolio a message or a result
          runbook_url: docs/reference/monitoring.md#wattcastprocessingfailed

      - alert: WattcastMetersSetAside
        expr: sum(wattcast_set_aside_meters) > 0
        labels: {severity: warning}
        annotations:
          summary: A meter's stored state is damaged
          runbook_url: docs/reference/monitoring.md#wattcastmeterssetaside

  - name: wattcast-gates
    rules:
      - alert: WattcastScheduleMissing
        # A schedule is due `ready_minutes` before its gate, and workers tick once a minute.
        expr: sum by (group, gate) (wattcast_gate_schedules{state="missing"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: In {{ $labels.group }}, {{ $value }} schedule(s) of the gate {{ $labels.gate }} are due and have not been issued
          runbook_url: docs/reference/monitoring.md#wattcastschedulemissing

      - alert: WattcastScheduleFlagged
        expr: |
          sum by (group, gate, code) (wattcast_gate_warnings) > 0
          and on (group, gate) min by (group, gate) (wattcast_gate_timestamp_seconds) - time() <= 6 * 3600
        labels: {severity: critical}
        annotations:
          summary: In {{ $labels.group }}, {{ $value }} schedule(s) of the gate {{ $labels.gate }} need a look for {{ $labels.code }}
          runbook_url: docs/reference/monitoring.md#wattcastscheduleflagged

  - name: wattcast-cost
    interval: 5m
    rules:
      - alert: WattcastOrderCostlierThanLastWeek
        expr: |
          sum by (group) (increase(wattcast_cost_total{policy="order"}[3d]) - increase(wattcast_earned_total[3d]))
            > sum by (group) (increase(wattcast_cost_total{policy="last_week"}[3d]) - increase(wattcast_earned_total[3d]))
          and max by (group) (sum by (group, lead) (increase(wattcast_scored_days_total{policy="order"}[3d]))) > 2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: In {{ $labels.group }}, the order costs more than last week's load would
          runbook_url: docs/reference/monitoring.md#wattcastordercostlierthanlastweek

      - alert: WattcastOverShareOffTarget
        expr: |
          abs(
            sum by (group) (increase(wattcast_covered_days_total{policy="order"}[7d]))
              / sum by (group) (increase(wattcast_scored_days_total{policy="order"}[7d]))
            - avg by (group) (wattcast_over_share_target)
          ) > 0.1
          and max by (group) (sum by (group, lead) (increase(wattcast_scored_days_total{policy="order"}[7d]))) > 5
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: In {{ $labels.group }}, the over-share is more than 10 points from its target
          runbook_url: docs/reference/monitoring.md#wattcastovershareofftarget
