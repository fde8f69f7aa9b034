# The worker judges its last 15 minutes, so the log, `enforcer doctor` and these rules agree.
groups:
  - name: enforcer-gateways
    rules:
      - alert: GatewayTrafficOutOfPlan
        expr: |
          max by (protocol, gateway) (enforcer_gateway_problem{finding="out_of_plan"}) == 1
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "Most bytes of gateway {{ $labels.gateway }} are out of plan, so its data is given away"
          runbook: docs/runbook.md#gatewaytrafficoutofplan

      - alert: GatewaySubscribersUnknown
        expr: |
          max by (protocol, gateway) (enforcer_gateway_problem{finding="unknown_subscriber"}) == 1
            and sum by (protocol, gateway) (enforcer_gateway_findings_total{finding="unknown_subscriber"}) >= 10
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "Most traffic of gateway {{ $labels.gateway }} is for SIMs in no account"
          runbook: docs/runbook.md#gatewaysubscribersunknown

      - alert: GatewayUsageNotCounted
        expr: |
          max by (protocol, gateway) (enforcer_gateway_problem{finding=~"no_usage|usage_not_counted"}) == 1
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "No usage of gateway {{ $labels.gateway }} is being counted"
          runbook: docs/runbook.md#gatewayusagenotcounted

      - alert: GatewayUsageImpossible
        expr: |
          max by (protocol, gateway) (enforcer_gateway_problem{finding="impossible_size"}) == 1
        for: 1m
        labels:
          severity: page
        annotations:
          summary: "Gateway {{ $labels.gateway }} reports more than a session can have used"
          runbook: docs/runbook.md#gatewayusageimpossible

      - alert: GatewayCountersFall
        expr: |
          max by (protocol, gateway) (enforcer_gateway_problem{finding="counters_fell"}) == 1
        for: 1m
        labels:
          severity: ticket
        annotations:
          summary: "Counters of running sessions fall on gateway {{ $labels.gateway }}"
          runbook: docs/runbook.md#gatewaycountersfall

      - alert: DiameterGatewayNotEnforcing
        expr: |
          max by (protocol, gateway) (enforcer_gateway_problem{protocol="diameter", finding="not_enforced"}) == 1
        for: 1m
        labels:
          severity: ticket
        annotations:
          summary: "Limited sessions on gateway {{ $labels.gateway }} run faster than their limit"
          runbook: docs/runbook.md#diametergatewaynotenforcing
