# `severity: page` means that subscribers get the wrong speed, or soon will. `ticket` can wait.
# Every worker reports the same gauges from Redis, so those are combined with max and never summed.
groups:
  - name: enforcer
    rules:
      - record: enforcer:sims
        expr: sum(max by (tier) (enforcer_sims))
      - record: enforcer:sims_limited
        expr: enforcer:sims - max(enforcer_sims{tier="unthrottled"})
      - record: enforcer:sims_blocked
        expr: max(enforcer_sims{tier="blocked"})
      - record: enforcer:sims_rise
        expr: enforcer:sims_limited - min_over_time(enforcer:sims_limited[15m])
        labels: {state: limited}
      - record: enforcer:sims_rise
        expr: enforcer:sims_blocked - min_over_time(enforcer:sims_blocked[15m])
        labels: {state: blocked}
      # An offer's hours slow or block many SIMs at once, every day or week. So a rise is held
      # against those of a day and a week ago, give or take the hour of summer time.
      - record: enforcer:sims_unusual_rise
        expr: |
          enforcer:sims_rise - 1.5 * max by (state) (
            label_replace(max_over_time(enforcer:sims_rise[150m] offset 1365m), "ago", "day", "", "")
            or label_replace(max_over_time(enforcer:sims_rise[150m] offset 10005m), "ago", "week", "", "")
            or 0 * enforcer:sims_rise
          )
      - record: enforcer:shadow_mode
        expr: min(enforcer_shadow_mode)
      # A backlog ages every gateway's reports, and a wrong clock only one gateway's.
      - record: enforcer:intake_delay_seconds
        expr: |
          clamp_min(min by (instance) (
            enforcer_gateway_report_age_seconds > -60
            and time() - enforcer_gateway_last_report_timestamp_seconds < 120
          ), 0)
      - record: enforcer:gateway_clock_behind_seconds
        expr: |
          min by (gateway) (
            (
              enforcer_gateway_report_age_seconds{gateway!="other"}
              and time() - enforcer_gateway_last_report_timestamp_seconds < 600
            )
            - on (instance) group_left ()
            (enforcer:intake_delay_seconds or on (instance) 0 * enforcer_shadow_mode)
          )

      - alert: EnforcerGatewayClockOff
        expr: |
          enforcer:gateway_clock_behind_seconds < -60 or enforcer:gateway_clock_behind_seconds > 300
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The clock of gateway {{ $labels.gateway }} is off
          runbook: docs/runbook.md#enforcergatewayclockoff

      - alert: EnforcerIntakeBehind
        expr: enforcer:intake_delay_seconds > 60
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Reports reach {{ $labels.instance }} more than a minute late
          runbook: docs/runbook.md#enforcerintakebehind

      # In shadow mode the outbox is meant to fill, and afterwards it needs a while to empty.
      - alert: EnforcerOutboxStuck
        expr: |
          max by (output) (enforcer_outbox_age_seconds) > 60
          unless on () max_over_time(enforcer:shadow_mode[10m]) == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: Decisions are not reaching {{ $labels.output }}
          runbook: docs/runbook.md#enforceroutboxstuck

      - alert: EnforcerManyRefusals
        expr: |
          sum(rate(enforcer_reports_total{outcome="rejected"}[5m]))
            - (sum(rate(enforcer_foreign_reports_total[5m])) or vector(0)) > 0.1
          and sum(rate(enforcer_reports_total{outcome="rejected"}[5m]))
            - (sum(rate(enforcer_foreign_reports_total[5m])) or vector(0))
            > 0.05 * sum(rate(enforcer_reports_total[5m]))
        for: 10m
        labels: {severity: page}
        annotations:
          summary: More than 5% of reports are refused
          runbook: docs/runbook.md#enforcermanyrefusals

      - alert: EnforcerMassThrottling
        expr: |
          max(enforcer:sims_unusual_rise{state="limited"}) > clamp_min(0.02 * enforcer:sims, 100)
          unless on () enforcer:shadow_mode == 1
        labels: {severity: page}
        annotations:
          summary: More than 2% of SIMs were slowed within 15 minutes
          runbook: docs/runbook.md#enforcermassthrottling

      # A SIM that goes from a slow tier to a block is no rise in those limited.
      - alert: EnforcerMassBlocking
        expr: |
          max(enforcer:sims_unusual_rise{state="blocked"}) > clamp_min(0.01 * enforcer:sims, 100)
          unless on () enforcer:shadow_mode == 1
        labels: {severity: page}
        annotations:
          summary: More than 1% of SIMs were blocked within 15 minutes
          runbook: docs/runbook.md#enforcermassblocking

      - alert: EnforcerRedisAway
        expr: enforcer_connected{to="redis"} == 0 unless on (instance) enforcer_clock_wrong == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis"
          runbook: docs/runbook.md#enforcerredisaway

      - alert: EnforcerClockWrong
        expr: enforcer_clock_wrong == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The clocks of {{ $labels.instance }} and Redis differ
          runbook: docs/runbook.md#enforcerclockwrong

      # A lost connection and a wrong clock have alerts of their own.
      - alert: EnforcerStalled
        expr: enforcer_stalled == 1 unless on (instance) enforcer_connected{to=~"redis|mqtt"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot commit reports"
          runbook: docs/runbook.md#enforcerstalled

      - alert: EnforcerBrokerAway
        expr: enforcer_connected{to="mqtt"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot use the broker"
          runbook: docs/runbook.md#enforcerbrokeraway

      # The broker keeps a stopped worker's share of the reports for it.
      - alert: EnforcerWorkerDown
        expr: up{job="enforcer"} == 0 or absent(up{job="enforcer"})
        for: 3m
        labels: {severity: page}
        annotations:
          summary: A worker is down
          runbook: docs/runbook.md#enforcerworkerdown

      - alert: EnforcerRedisUnsafe
        expr: max by (setting) (enforcer_redis_unsafe_setting) == 1
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: Redis's {{ $labels.setting }} setting can lose quota state
          runbook: docs/runbook.md#enforcerredisunsafe

      - alert: EnforcerCataloguesDiffer
        expr: count(count by (version) (enforcer_catalog_info)) > 1
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Workers rate by different catalogues
          runbook: docs/runbook.md#enforcercataloguesdiffer

      - alert: EnforcerReloadRefused
        expr: increase(enforcer_catalog_reloads_total{outcome="refused"}[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} refused a new catalogue"
          runbook: docs/runbook.md#enforcerreloadrefused

      - alert: EnforcerShadowModeMixed
        expr: max(enforcer_shadow_mode) > min(enforcer_shadow_mode)
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Only some workers are in shadow mode
          runbook: docs/runbook.md#enforcershadowmodemixed

  - name: enforcer-gateways
    interval: 1m  # it reads a day of samples
    rules:
      # The long range outlasts a worker's restart. A name that was heard only briefly is no gateway.
      - alert: EnforcerGatewaySilent
        expr: |
          time() - max by (gateway) (
            max_over_time(enforcer_gateway_last_report_timestamp_seconds{gateway!="other"}[1d])
          ) > 600
          and max by (gateway) (changes(enforcer_gateway_last_report_timestamp_seconds[1d])) >= 20
        labels: {severity: page}
        annotations:
          summary: Gateway {{ $labels.gateway }} has sent nothing for ten minutes
          runbook: docs/runbook.md#enforcergatewaysilent
