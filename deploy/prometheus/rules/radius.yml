groups:
  - name: enforcer-radius
    rules:
      - alert: RadiusCoaFailing
        expr: |
          sum by (gateway) (rate(enforcer_radius_coa_attempts_total{outcome=~"nak|timeout|unsendable"}[5m]))
            > 0.5 * sum by (gateway) (rate(enforcer_radius_coa_attempts_total[5m]))
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "Most CoA to gateway {{ $labels.gateway }} fail, so speeds do not change"
          runbook: docs/runbook.md#radiuscoafailing

      - alert: RadiusCoaStuck
        expr: |
          max by (gateway) (enforcer_radius_coa_oldest_seconds) > 600
        for: 1m
        labels:
          severity: ticket
        annotations:
          summary: "A session on gateway {{ $labels.gateway }} has waited ten minutes for its speed"
          runbook: docs/runbook.md#radiuscoastuck

      - alert: RadiusCoaSessionsNotFound
        expr: |
          sum by (gateway) (increase(enforcer_radius_coa_attempts_total{outcome="session_gone"}[15m]))
            > 10 + 0.8 * sum by (gateway) (increase(enforcer_radius_coa_attempts_total[15m]))
        for: 5m
        labels:
          severity: ticket
        annotations:
          summary: "Gateway {{ $labels.gateway }} does not find the sessions that CoA name"
          runbook: docs/runbook.md#radiuscoasessionsnotfound

      - alert: RadiusGatewayNotEnforcing
        expr: |
          sum by (gateway) (increase(enforcer_radius_unenforced_reports_total[15m])) > 0
        for: 1m
        labels:
          severity: ticket
        annotations:
          summary: "Limited sessions on gateway {{ $labels.gateway }} run faster than their limit"
          runbook: docs/runbook.md#radiusgatewaynotenforcing

      - alert: RadiusPacketsDropped
        expr: |
          sum by (gateway, cause) (rate(enforcer_radius_dropped_packets_total{cause!="unexpected_answer"}[5m])) > 0
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: "Packets from gateway {{ $labels.gateway }} are dropped as {{ $labels.cause }}"
          runbook: docs/runbook.md#radiuspacketsdropped
