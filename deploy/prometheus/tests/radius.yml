rule_files:
  - ../rules/radius.yml

# In each case only the gateway called bad must raise the alert.
tests:
  - interval: 1m
    input_series:
      - series: 'enforcer_radius_coa_attempts_total{gateway="bad", outcome="timeout"}'
        values: 0+9x30
      - series: 'enforcer_radius_coa_attempts_total{gateway="bad", outcome="ack"}'
        values: 0+1x30
      - series: 'enforcer_radius_coa_attempts_total{gateway="good", outcome="nak"}'
        values: 0+1x30
      - series: 'enforcer_radius_coa_attempts_total{gateway="good", outcome="ack"}'
        values: 0+9x30
      - series: 'enforcer_radius_coa_attempts_total{gateway="idle", outcome="nak"}'
        values: 0x30
    alert_rule_test:
      - eval_time: 20m
        alertname: RadiusCoaFailing
        exp_alerts:
          - exp_labels: {gateway: bad, severity: page}
            exp_annotations:
              summary: Most CoA to gateway bad fail, so speeds do not change
              runbook: docs/runbook.md#radiuscoafailing

  - interval: 1m
    input_series:
      - series: 'enforcer_radius_coa_oldest_seconds{gateway="bad"}'
        values: 0+60x30
      - series: 'enforcer_radius_coa_oldest_seconds{gateway="good"}'
        values: 3x30
    alert_rule_test:
      - eval_time: 20m
        alertname: RadiusCoaStuck
        exp_alerts:
          - exp_labels: {gateway: bad, severity: ticket}
            exp_annotations:
              summary: A session on gateway bad has waited ten minutes for its speed
              runbook: docs/runbook.md#radiuscoastuck

  - interval: 1m
    input_series:
      - series: 'enforcer_radius_coa_attempts_total{gateway="bad", outcome="session_gone"}'
        values: 0+20x30
      - series: 'enforcer_radius_coa_attempts_total{gateway="good", outcome="session_gone"}'
        values: 0+5x30
      - series: 'enforcer_radius_coa_attempts_total{gateway="good", outcome="ack"}'
        values: 0+20x30
    alert_rule_test:
      - eval_time: 20m
        alertname: RadiusCoaSessionsNotFound
        exp_alerts:
          - exp_labels: {gateway: bad, severity: ticket}
            exp_annotations:
              summary: Gateway bad does not find the sessions that CoA name
              runbook: docs/runbook.md#radiuscoasessionsnotfound

  - interval: 1m
    input_series:
      - series: 'enforcer_radius_unenforced_reports_total{gateway="bad"}'
        values: 0x15 1x15
      - series: 'enforcer_radius_unenforced_reports_total{gateway="good"}'
        values: 4x30
    alert_rule_test:
      - eval_time: 20m
        alertname: RadiusGatewayNotEnforcing
        exp_alerts:
          - exp_labels: {gateway: bad, severity: ticket}
            exp_annotations:
              summary: Limited sessions on gateway bad run faster than their limit
              runbook: docs/runbook.md#radiusgatewaynotenforcing

  - interval: 1m
    input_series:
      - series: 'enforcer_radius_dropped_packets_total{gateway="bad", cause="bad_authenticator"}'
        values: 0+1x30
      - series: 'enforcer_radius_dropped_packets_total{gateway="good", cause="malformed"}'
        values: 0x17 1x13
    alert_rule_test:
      - eval_time: 20m
        alertname: RadiusPacketsDropped
        exp_alerts:
          - exp_labels: {gateway: bad, cause: bad_authenticator, severity: ticket}
            exp_annotations:
              summary: Packets from gateway bad are dropped as bad_authenticator
              runbook: docs/runbook.md#radiuspacketsdropped
