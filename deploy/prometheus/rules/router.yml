groups:
  - name: enforcer-router
    rules:
      - alert: RouterDown
        expr: up{job="enforcer-router"} == 0
        for: 3m
        labels:
          severity: page
        annotations:
          summary: "The gateway on {{ $labels.instance }} cannot be scraped, so its limits may be out of date"
          runbook: docs/runbook.md#routerdown
      - alert: RouterNotReporting
        expr: increase(enforcer_router_rounds_total{outcome="sent"}[5m]) == 0
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "The gateway on {{ $labels.instance }} has got no report to a worker for ten minutes"
          runbook: docs/runbook.md#routernotreporting
      - alert: RouterNotSubscribed
        expr: enforcer_router_broker_connected == 0
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "The gateway on {{ $labels.instance }} gets no decisions"
          runbook: docs/runbook.md#routernotsubscribed
      - alert: RouterTableFailing
        expr: enforcer_router_table_ok == 0
        for: 1m
        labels:
          severity: page
        annotations:
          summary: "The gateway on {{ $labels.instance }} cannot use its nftables table"
          runbook: docs/runbook.md#routertablefailing
      - alert: RouterFileRefused
        expr: enforcer_router_file_ok == 0
        for: 1m
        labels:
          severity: page
        annotations:
          summary: "The gateway on {{ $labels.instance }} has refused its subscribers file, and keeps the old addresses"
          runbook: docs/runbook.md#routerfilerefused
