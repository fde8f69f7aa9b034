rule_files:
  - ../rules/router.yml

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="enforcer-router", instance="gw1"}'
        values: 1x5 0x20
      - series: 'enforcer_router_rounds_total{job="enforcer-router", instance="gw1", outcome="sent"}'
        values: 0+6x5 30x20
      - series: 'enforcer_router_broker_connected{job="enforcer-router", instance="gw1"}'
        values: 1x5 0x20
      - series: 'enforcer_router_table_ok{job="enforcer-router", instance="gw1"}'
        values: 1x5 0x20
      - series: 'enforcer_router_file_ok{job="enforcer-router", instance="gw1"}'
        values: 1x5 0x20
    alert_rule_test:
      - {eval_time: 5m, alertname: RouterDown, exp_alerts: []}
      - eval_time: 20m
        alertname: RouterDown
        exp_alerts:
          - exp_labels: {job: enforcer-router, instance: gw1, severity: page}
            exp_annotations:
              summary: The gateway on gw1 cannot be scraped, so its limits may be out of date
              runbook: docs/runbook.md#routerdown
      - {eval_time: 5m, alertname: RouterNotReporting, exp_alerts: []}
      - eval_time: 20m
        alertname: RouterNotReporting
        exp_alerts:
          - exp_labels: {job: enforcer-router, instance: gw1, severity: page, outcome: sent}
            exp_annotations:
              summary: The gateway on gw1 has got no report to a worker for ten minutes
              runbook: docs/runbook.md#routernotreporting
      - {eval_time: 5m, alertname: RouterNotSubscribed, exp_alerts: []}
      - eval_time: 20m
        alertname: RouterNotSubscribed
        exp_alerts:
          - exp_labels: {job: enforcer-router, instance: gw1, severity: page}
            exp_annotations:
              summary: The gateway on gw1 gets no decisions
              runbook: docs/runbook.md#routernotsubscribed
      - {eval_time: 5m, alertname: RouterTableFailing, exp_alerts: []}
      - eval_time: 20m
        alertname: RouterTableFailing
        exp_alerts:
          - exp_labels: {job: enforcer-router, instance: gw1, severity: page}
            exp_annotations:
              summary: The gateway on gw1 cannot use its nftables table
              runbook: docs/runbook.md#routertablefailing
      - {eval_time: 5m, alertname: RouterFileRefused, exp_alerts: []}
      - eval_time: 20m
        alertname: RouterFileRefused
        exp_alerts:
          - exp_labels: {job: enforcer-router, instance: gw1, severity: page}
            exp_annotations:
              summary: The gateway on gw1 has refused its subscribers file, and keeps the old addresses
              runbook: docs/runbook.md#routerfilerefused
