groups:
  - name: enforcer-diameter
    rules:
      - alert: DiameterPeerAway
        expr: |
          max by (peer) (enforcer_diameter_connected) == 0
            and max by (peer) (max_over_time(enforcer_diameter_connected[1d])) == 1
        for: 2m
        labels:
          severity: page
        annotations:
          summary: "Peer {{ $labels.peer }} is connected to no worker"
          runbook: docs/runbook.md#diameterpeeraway

      - alert: DiameterRequestsFailing
        expr: |
          sum by (peer) (rate(enforcer_diameter_requests_total{result!="success"}[5m]))
            > 0.05 * sum by (peer) (rate(enforcer_diameter_requests_total[5m]))
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "Requests from {{ $labels.peer }} get errors, which can fail attaches"
          runbook: docs/runbook.md#diameterrequestsfailing

      - alert: DiameterChangesStuck
        expr: |
          max by (peer) (enforcer_diameter_oldest_pending_seconds) > 600
        for: 1m
        labels:
          severity: ticket
        annotations:
          summary: "A session of {{ $labels.peer }} has waited ten minutes for its speed"
          runbook: docs/runbook.md#diameterchangesstuck

      - alert: DiameterSessionsWithoutUsage
        expr: |
          sum by (peer) (increase(enforcer_diameter_ended_sessions_total{usage="none"}[1h])) > 20
            and sum by (peer) (increase(enforcer_diameter_ended_sessions_total{usage="some"}[1h])) == 0
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "Every session of {{ $labels.peer }} ends with no usage, so its data is not counted"
          runbook: docs/runbook.md#diametersessionswithoutusage

      - alert: DiameterUnknownSubscribers
        expr: |
          sum by (peer) (rate(enforcer_diameter_unknown_subscribers_total[15m]))
            > 0.05 * scalar(sum(rate(enforcer_diameter_requests_total[15m])))
        for: 15m
        labels:
          severity: ticket
        annotations:
          summary: "Many requests from {{ $labels.peer }} are for SIMs in no account"
          runbook: docs/runbook.md#diameterunknownsubscribers

      - alert: DiameterBadMessages
        expr: |
          sum by (peer, cause) (rate(enforcer_diameter_bad_messages_total[5m])) > 0
        for: 10m
        labels:
          severity: ticket
        annotations:
          summary: "Input from {{ $labels.peer }} is refused as {{ $labels.cause }}"
          runbook: docs/runbook.md#diameterbadmessages
