rule_files:
  - ../rules/gateways.yml

# In each case only the gateway called bad must raise the alert.
tests:
  - interval: 1m
    input_series:
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="bad", finding="out_of_plan"}'
        values: 1x30
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="good", finding="wrong_clock"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: GatewayTrafficOutOfPlan
        exp_alerts:
          - exp_labels: {protocol: radius, gateway: bad, severity: page}
            exp_annotations:
              summary: Most bytes of gateway bad are out of plan, so its data is given away
              runbook: docs/runbook.md#gatewaytrafficoutofplan

  - interval: 1m
    input_series:
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="bad", finding="unknown_subscriber"}'
        values: 1x30
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="good", finding="wrong_clock"}'
        values: 1x30
      - series: 'enforcer_gateway_findings_total{protocol="radius", gateway="bad", finding="unknown_subscriber"}'
        values: 0+5x30
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="quiet", finding="unknown_subscriber"}'
        values: 1x30
      - series: 'enforcer_gateway_findings_total{protocol="radius", gateway="quiet", finding="unknown_subscriber"}'
        values: 2x30
    alert_rule_test:
      - eval_time: 20m
        alertname: GatewaySubscribersUnknown
        exp_alerts:
          - exp_labels: {protocol: radius, gateway: bad, severity: page}
            exp_annotations:
              summary: Most traffic of gateway bad is for SIMs in no account
              runbook: docs/runbook.md#gatewaysubscribersunknown

  - interval: 1m
    input_series:
      - series: 'enforcer_gateway_problem{protocol="diameter", gateway="bad", finding="usage_not_counted"}'
        values: 1x30
      - series: 'enforcer_gateway_problem{protocol="diameter", gateway="good", finding="wrong_clock"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: GatewayUsageNotCounted
        exp_alerts:
          - exp_labels: {protocol: diameter, gateway: bad, severity: page}
            exp_annotations:
              summary: No usage of gateway bad is being counted
              runbook: docs/runbook.md#gatewayusagenotcounted

  - interval: 1m
    input_series:
      - series: 'enforcer_gateway_problem{protocol="diameter", gateway="bad", finding="impossible_size"}'
        values: 1x30
      - series: 'enforcer_gateway_problem{protocol="diameter", gateway="good", finding="wrong_clock"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: GatewayUsageImpossible
        exp_alerts:
          - exp_labels: {protocol: diameter, gateway: bad, severity: page}
            exp_annotations:
              summary: Gateway bad reports more than a session can have used
              runbook: docs/runbook.md#gatewayusageimpossible

  - interval: 1m
    input_series:
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="bad", finding="counters_fell"}'
        values: 1x30
      - series: 'enforcer_gateway_problem{protocol="radius", gateway="good", finding="wrong_clock"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: GatewayCountersFall
        exp_alerts:
          - exp_labels: {protocol: radius, gateway: bad, severity: ticket}
            exp_annotations:
              summary: Counters of running sessions fall on gateway bad
              runbook: docs/runbook.md#gatewaycountersfall

  - interval: 1m
    input_series:
      - series: 'enforcer_gateway_problem{protocol="diameter", gateway="bad", finding="not_enforced"}'
        values: 1x30
      - series: 'enforcer_gateway_problem{protocol="diameter", gateway="good", finding="wrong_clock"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: DiameterGatewayNotEnforcing
        exp_alerts:
          - exp_labels: {protocol: diameter, gateway: bad, severity: ticket}
            exp_annotations:
              summary: Limited sessions on gateway bad run faster than their limit
              runbook: docs/runbook.md#diametergatewaynotenforcing
