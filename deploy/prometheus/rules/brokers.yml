groups:
  - name: enforcer-brokers
    rules:
      # A loss that is found at a worker's start is in its first sample, where `increase` misses it.
      - alert: BrokerLostSession
        expr: |
          increase(enforcer_broker_sessions_lost_total[30m]) > 0
            or (
              enforcer_broker_sessions_lost_total > 0
                and on (job, instance) time() - process_start_time_seconds < 1800
            )
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.instance }} found that the broker had lost a worker's session, so reports may be gone"
          runbook: docs/runbook.md#brokerlostsession
