rule_files:
  - ../rules/brokers.yml

tests:
  - interval: 1m
    input_series:
      - series: 'enforcer_broker_sessions_lost_total{job="enforcer", instance="at-start"}'
        values: 1x120
      - series: 'enforcer_broker_sessions_lost_total{job="enforcer", instance="later"}'
        values: 0x50 1x70
      - series: 'enforcer_broker_sessions_lost_total{job="enforcer", instance="good"}'
        values: 0x120
      - series: 'process_start_time_seconds{job="enforcer", instance="at-start"}'
        values: 0x120
      - series: 'process_start_time_seconds{job="enforcer", instance="later"}'
        values: 0x120
      - series: 'process_start_time_seconds{job="enforcer", instance="good"}'
        values: 0x120
    alert_rule_test:
      - eval_time: 5m
        alertname: BrokerLostSession
        exp_alerts:
          - exp_labels: {job: enforcer, instance: at-start, severity: page}
            exp_annotations:
              summary: at-start found that the broker had lost a worker's session, so reports may be gone
              runbook: docs/runbook.md#brokerlostsession
      - eval_time: 55m
        alertname: BrokerLostSession
        exp_alerts:
          - exp_labels: {job: enforcer, instance: later, severity: page}
            exp_annotations:
              summary: later found that the broker had lost a worker's session, so reports may be gone
              runbook: docs/runbook.md#brokerlostsession
      - eval_time: 100m
        alertname: BrokerLostSession
        exp_alerts: []
