# promtool test rules alerts.test.yml. Each alert fires in one test, and stays quiet in another.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy fleet, with bursts of lag and a few rejections, raises nothing
    interval: 5m
    input_series:
      - {series: 'up{job="wattcast", instance="a"}', values: 1x400}
      - {series: 'wattcast_seconds_since_progress{instance="a"}', values: 2x400}
      - {series: 'wattcast_lag{instance="a"}', values: 9000 0x4 9000 0x4 9000 0x4 9000 0x380}
      - {series: 'wattcast_restoring_partitions{instance="a"}', values: 4 2 1 0x397}
      - {series: 'wattcast_meters{instance="a"}', values: 1000x400}
      - {series: 'wattcast_silent_meters{instance="a"}', values: 20x400}
      - {series: 'wattcast_set_aside_meters{instance="a"}', values: 0x400}
      - {series: 'wattcast_readings_total{outcome="learned"}', values: 0+9000x400}
      - {series: 'wattcast_rejected_total{reason="too_old"}', values: 0+20x400}
      - {series: 'wattcast_cost_total{group="g", lead="1", policy="order"}', values: 0+5x400}
      - {series: 'wattcast_earned_total{group="g", lead="1", policy="order"}', values: 0+0x400}
      - {series: 'wattcast_cost_total{group="g", lead="1", policy="last_week"}', values: 0+9x400}
      - {series: 'wattcast_earned_total{group="g", lead="1", policy="last_week"}', values: 0+0x400}
      - {series: 'wattcast_scored_days_total{group="g", lead="1", policy="order"}', values: 0+100x400}
      - {series: 'wattcast_covered_days_total{group="g", lead="1", policy="order"}', values: 0+86x400}
      - {series: 'wattcast_over_share_target{group="g"}', values: 0.882x400}
      - {series: 'wattcast_gate_timestamp_seconds{group="g", gate="sdac"}', values: 43200x155 129600x244}
      - {series: 'wattcast_gate_schedules{group="g", gate="sdac", state="missing"}', values: 0x107 1 0x291}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[30h])', eval_time: 30h, exp_samples: []}

  - name: a few rejections among many readings are no burst
    interval: 1m
    input_series:
      - {series: 'wattcast_readings_total{outcome="learned"}', values: 0+9000x20}
      - {series: 'wattcast_rejected_total{reason="too_old"}', values: 0+20x20}
    alert_rule_test:
      - {alertname: WattcastRejectionBurst, eval_time: 15m, exp_alerts: []}

  - name: one unexpected error is enough, and the alert lasts an hour
    interval: 1m
    input_series:
      - {series: 'wattcast_rejected_total{reason="failed"}', values: 0x9 1x90}
    alert_rule_test:
      - {alertname: WattcastProcessingFailed, eval_time: 9m, exp_alerts: []}
      - alertname: WattcastProcessingFailed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: An unexpected error has cost a meter or portfolio a message or a result
              runbook_url: docs/reference/monitoring.md#wattcastprocessingfailed
      - {alertname: WattcastProcessingFailed, eval_time: 80m, exp_alerts: []}

  - name: a backlog that shrinks is not growing lag
    interval: 1m
    input_series:
      - {series: 'wattcast_lag{instance="a"}', values: 90000-500x120}
    alert_rule_test:
      - {alertname: WattcastLagGrowing, eval_time: 90m, exp_alerts: []}

  - name: a restore that never ends
    interval: 1m
    input_series:
      - {series: 'wattcast_restoring_partitions{instance="a"}', values: 1x60}
    alert_rule_test:
      - alertname: WattcastRestoreStuck
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A worker cannot finish restoring a partition
              runbook_url: docs/reference/monitoring.md#wattcastrestorestuck

  - name: a troubled feed
    interval: 1m
    input_series:
      - {series: 'up{job="wattcast", instance="a"}', values: 1x120}
      - {series: 'wattcast_seconds_since_progress{instance="a"}', values: 0+60x120}
      - {series: 'wattcast_lag{instance="a"}', values: 0+100x120}
      - {series: 'wattcast_meters{instance="a"}', values: 100x120}
      - {series: 'wattcast_silent_meters{instance="a"}', values: 10x120}
      - {series: 'wattcast_set_aside_meters{instance="a"}', values: 1x120}
      - {series: 'wattcast_readings_total{outcome="learned"}', values: 0+100x120}
      - {series: 'wattcast_rejected_total{reason="off_grid"}', values: 0+20x120}
    alert_rule_test:
      - alertname: WattcastWorkerStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A worker is down, or makes no progress
              runbook_url: docs/reference/monitoring.md#wattcastworkerstalled
      - alertname: WattcastLagGrowing
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The workers are falling behind
              runbook_url: docs/reference/monitoring.md#wattcastlaggrowing
      - alertname: WattcastSilentMeters
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than 5% of the meters have stopped reporting
              runbook_url: docs/reference/monitoring.md#wattcastsilentmeters
      - alertname: WattcastRejectionBurst
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, reason: off_grid}
            exp_annotations:
              summary: Many messages are being rejected as off_grid
              runbook_url: docs/reference/monitoring.md#wattcastrejectionburst
      - alertname: WattcastMetersSetAside
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A meter's stored state is damaged
              runbook_url: docs/reference/monitoring.md#wattcastmeterssetaside

  - name: a feed that has stopped
    interval: 5m
    input_series:
      - {series: 'wattcast_meters{instance="a"}', values: 100x400}
      - {series: 'wattcast_readings_total{outcome="learned"}', values: 0+100x10 1000x390}
    alert_rule_test:
      - {alertname: WattcastFeedSilent, eval_time: 20h, exp_alerts: []}
      - alertname: WattcastFeedSilent
        eval_time: 28h
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No reading has arrived for more than a day
              runbook_url: docs/reference/monitoring.md#wattcastfeedsilent

  - name: orders that cost too much, and cover too little
    interval: 5m
    input_series:
      - {series: 'wattcast_cost_total{group="g", lead="1", policy="order"}', values: 0+9x60}
      - {series: 'wattcast_earned_total{group="g", lead="1", policy="order"}', values: 0+0x60}
      - {series: 'wattcast_cost_total{group="g", lead="1", policy="last_week"}', values: 0+5x60}
      - {series: 'wattcast_earned_total{group="g", lead="1", policy="last_week"}', values: 0+0x60}
      - {series: 'wattcast_scored_days_total{group="g", lead="1", policy="order"}', values: 0+100x60}
      - {series: 'wattcast_covered_days_total{group="g", lead="1", policy="order"}', values: 0+60x60}
      - {series: 'wattcast_over_share_target{group="g"}', values: 0.882x60}
    alert_rule_test:
      - alertname: WattcastOrderCostlierThanLastWeek
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, group: g}
            exp_annotations:
              summary: In g, the order costs more than last week's load would
              runbook_url: docs/reference/monitoring.md#wattcastordercostlierthanlastweek
      - alertname: WattcastOverShareOffTarget
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, group: g}
            exp_annotations:
              summary: In g, the over-share is more than 10 points from its target
              runbook_url: docs/reference/monitoring.md#wattcastovershareofftarget

  - name: too few replicas
    interval: 1m
    input_series:
      - {series: 'wattcast_topic_copies{topic="thin"}', values: 1x30}
      - {series: 'wattcast_topic_copies{topic="safe"}', values: 3x30}
      - {series: 'wattcast_topic_min_in_sync{topic="safe"}', values: 2x30}
    alert_rule_test:
      - alertname: WattcastTopicAtRisk
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, topic: thin}
            exp_annotations:
              summary: thin has too few replicas to outlast a broker
              runbook_url: docs/reference/monitoring.md#wattcasttopicatrisk

  - name: a stuck feed
    interval: 1m
    input_series:
      - {series: 'wattcast_meters', values: 100x600}
      - {series: 'wattcast_doubtful_meters{status="flat"}', values: 1x200 9x400}
    alert_rule_test:
      - alertname: WattcastDoubtfulMeters
        eval_time: 3h
        exp_alerts: []
      - alertname: WattcastDoubtfulMeters
        eval_time: 7h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 2% of the meters are suspect, flat or changing
              runbook_url: docs/reference/monitoring.md#wattcastdoubtfulmeters

  - name: a schedule that is due at 09:00 comes at 09:30
    interval: 1m
    input_series:
      - {series: 'wattcast_gate_schedules{group="portfolio:all", gate="sdac", state="missing", instance="a"}', values: 0x539 1x29 0x60}
      - {series: 'wattcast_gate_schedules{group="sites", gate="sdac", state="pending", instance="a"}', values: 7x630}
    alert_rule_test:
      - {alertname: WattcastScheduleMissing, eval_time: 9h3m, exp_alerts: []}
      - alertname: WattcastScheduleMissing
        eval_time: 9h6m
        exp_alerts:
          - exp_labels: {severity: critical, group: "portfolio:all", gate: sdac}
            exp_annotations:
              summary: In portfolio:all, 1 schedule(s) of the gate sdac are due and have not been issued
              runbook_url: docs/reference/monitoring.md#wattcastschedulemissing
      - {alertname: WattcastScheduleMissing, eval_time: 9h31m, exp_alerts: []}

  - name: schedules on two workers are flagged long before their gate at noon, and reissued at 10:00
    interval: 1m
    input_series:
      - {series: 'wattcast_gate_timestamp_seconds{group="sites", gate="sdac", instance="a"}', values: 43200x720}
      - {series: 'wattcast_gate_timestamp_seconds{group="sites", gate="sdac", instance="b"}', values: 43200x720}
      - {series: 'wattcast_gate_warnings{group="sites", gate="sdac", code="weather_old", instance="a"}', values: 2x599 stale}
      - {series: 'wattcast_gate_warnings{group="sites", gate="sdac", code="weather_old", instance="b"}', values: 1x599 stale}
    alert_rule_test:
      - {alertname: WattcastScheduleFlagged, eval_time: 5h, exp_alerts: []}
      - alertname: WattcastScheduleFlagged
        eval_time: 6h
        exp_alerts:
          - exp_labels: {severity: critical, group: sites, gate: sdac, code: weather_old}
            exp_annotations:
              summary: In sites, 3 schedule(s) of the gate sdac need a look for weather_old
              runbook_url: docs/reference/monitoring.md#wattcastscheduleflagged
      - {alertname: WattcastScheduleFlagged, eval_time: 10h1m, exp_alerts: []}
