# Each runbook_url is a path in the repository. Put your copy's address before it.
# The recorder serves these metrics if it is started with --http.
groups:
  - name: wattcast-recorder
    rules:
      - alert: WattcastRecorderRejected
        # The count is kept in the record, so it goes on across restarts and pods. The first
        # comparison spans a gap in the scrapes, and the second covers a recorder's first hour.
        expr: |
          max(wattcast_recorder_rejected_total)
            > max(last_over_time(wattcast_recorder_rejected_total[1d] offset 1h))
          or max(wattcast_recorder_rejected_total)
            > min(min_over_time(wattcast_recorder_rejected_total[1h]))
        labels: {severity: warning}
        annotations:
          summary: The recorder has rejected a message, so the record lacks it
          runbook_url: docs/reference/monitoring.md#wattcastrecorderrejected

      - alert: WattcastRecorderStalled
        expr: wattcast_recorder_seconds_since_progress > 120 or up{job="wattcast-recorder"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The recorder is down or waits, so the desk is stale and overrides are not relayed
          runbook_url: docs/reference/monitoring.md#wattcastrecorderstalled
