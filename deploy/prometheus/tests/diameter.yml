rule_files:
  - ../rules/diameter.yml

tests:
  - name: a peer that left, but not one on another worker or one that never came
    interval: 1m
    input_series:
      - series: enforcer_diameter_connected{peer="bad",instance="w1"}
        values: 1 1 0x20
      - series: enforcer_diameter_connected{peer="good",instance="w1"}
        values: 1 1 0x20
      - series: enforcer_diameter_connected{peer="good",instance="w2"}
        values: 0 0 1x20
      - series: enforcer_diameter_connected{peer="spare",instance="w1"}
        values: 0x22
    alert_rule_test:
      - alertname: DiameterPeerAway
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: page, peer: bad}
            exp_annotations:
              summary: Peer bad is connected to no worker
              runbook: docs/runbook.md#diameterpeeraway

  - name: many errors, but not a few
    interval: 1m
    input_series:
      - series: enforcer_diameter_requests_total{peer="bad",result="success"}
        values: 0+100x20
      - series: enforcer_diameter_requests_total{peer="bad",result="too_busy"}
        values: 0+50x20
      - series: enforcer_diameter_requests_total{peer="good",result="success"}
        values: 0+100x20
      - series: enforcer_diameter_requests_total{peer="good",result="too_busy"}
        values: 0+1x20
    alert_rule_test:
      - alertname: DiameterRequestsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: page, peer: bad}
            exp_annotations:
              summary: Requests from bad get errors, which can fail attaches
              runbook: docs/runbook.md#diameterrequestsfailing

  - name: an old change, but not fresh ones
    interval: 1m
    input_series:
      - series: enforcer_diameter_oldest_pending_seconds{peer="bad"}
        values: 0+60x20
      - series: enforcer_diameter_oldest_pending_seconds{peer="good"}
        values: 2x20
    alert_rule_test:
      - alertname: DiameterChangesStuck
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: ticket, peer: bad}
            exp_annotations:
              summary: A session of bad has waited ten minutes for its speed
              runbook: docs/runbook.md#diameterchangesstuck

  - name: all sessions without usage, but not most
    interval: 1m
    input_series:
      - series: enforcer_diameter_ended_sessions_total{peer="bad",usage="none"}
        values: 0+10x20
      - series: enforcer_diameter_ended_sessions_total{peer="bad",usage="some"}
        values: 0x20
      - series: enforcer_diameter_ended_sessions_total{peer="good",usage="none"}
        values: 0+10x20
      - series: enforcer_diameter_ended_sessions_total{peer="good",usage="some"}
        values: 0+1x20
    alert_rule_test:
      - alertname: DiameterSessionsWithoutUsage
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: page, peer: bad}
            exp_annotations:
              summary: Every session of bad ends with no usage, so its data is not counted
              runbook: docs/runbook.md#diametersessionswithoutusage

  - name: many unknown subscribers, but not a few
    interval: 1m
    input_series:
      - series: enforcer_diameter_requests_total{peer="relay",result="success"}
        values: 0+100x30
      - series: enforcer_diameter_unknown_subscribers_total{peer="bad"}
        values: 0+50x30
      - series: enforcer_diameter_unknown_subscribers_total{peer="good"}
        values: 0+1x30
    alert_rule_test:
      - alertname: DiameterUnknownSubscribers
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: ticket, peer: bad}
            exp_annotations:
              summary: Many requests from bad are for SIMs in no account
              runbook: docs/runbook.md#diameterunknownsubscribers

  - name: lasting bad input, but not one message
    interval: 1m
    input_series:
      - series: enforcer_diameter_bad_messages_total{peer="bad",cause="missing_avp"}
        values: 0+1x20
      - series: enforcer_diameter_bad_messages_total{peer="good",cause="missing_avp"}
        values: 0 1x20
    alert_rule_test:
      - alertname: DiameterBadMessages
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: ticket, peer: bad, cause: missing_avp}
            exp_annotations:
              summary: Input from bad is refused as missing_avp
              runbook: docs/runbook.md#diameterbadmessages
