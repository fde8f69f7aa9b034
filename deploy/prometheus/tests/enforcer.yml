rule_files:
  - ../rules/enforcer.yml
evaluation_interval: 1m

# One sample a minute. A timestamp of `0+60xN` is a gateway that is heard all the time.
tests:
  - name: a gateway is silent when no worker hears it, even if a restart drops its series
    interval: 1m
    input_series:
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="gone", instance="w1"}'
        values: '0+60x30 stale'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="moved", instance="w1"}'
        values: '0+60x30 1800x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="moved", instance="w2"}'
        values: '0+60x60'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="tried-once", instance="w1"}'
        values: '0x60'
    alert_rule_test:
      - {eval_time: 39m, alertname: EnforcerGatewaySilent, exp_alerts: []}
      - eval_time: 55m
        alertname: EnforcerGatewaySilent
        exp_alerts:
          - exp_labels: {severity: page, gateway: gone}
            exp_annotations:
              summary: Gateway gone has sent nothing for ten minutes
              runbook: docs/runbook.md#enforcergatewaysilent

  - name: a wrong clock is not taken for a backlog
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '0x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="right", instance="w1"}'
        values: '0+60x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="right", instance="w1"}'
        values: '2x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="ahead", instance="w1"}'
        values: '0+60x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="ahead", instance="w1"}'
        values: '-3600x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="behind", instance="w1"}'
        values: '0+60x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="behind", instance="w1"}'
        values: '900x30'
    alert_rule_test:
      - {eval_time: 10m, alertname: EnforcerGatewayClockOff, exp_alerts: []}
      - eval_time: 20m
        alertname: EnforcerGatewayClockOff
        exp_alerts:
          - exp_labels: {severity: ticket, gateway: ahead}
            exp_annotations:
              summary: The clock of gateway ahead is off
              runbook: docs/runbook.md#enforcergatewayclockoff
          - exp_labels: {severity: ticket, gateway: behind}
            exp_annotations:
              summary: The clock of gateway behind is off
              runbook: docs/runbook.md#enforcergatewayclockoff
      - {eval_time: 20m, alertname: EnforcerIntakeBehind, exp_alerts: []}

  - name: the only gateway's clock is ahead
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '0x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="a", instance="w1"}'
        values: '0+60x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="a", instance="w1"}'
        values: '-3600x30'
    alert_rule_test:
      - eval_time: 20m
        alertname: EnforcerGatewayClockOff
        exp_alerts:
          - exp_labels: {severity: ticket, gateway: a}
            exp_annotations:
              summary: The clock of gateway a is off
              runbook: docs/runbook.md#enforcergatewayclockoff

  - name: a backlog is not taken for a wrong clock, nor hidden by a gateway that has gone quiet
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '0x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="a", instance="w1"}'
        values: '0+60x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="a", instance="w1"}'
        values: '0+30x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="b", instance="w1"}'
        values: '0+60x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="b", instance="w1"}'
        values: '5+30x30'
      - series: 'enforcer_gateway_last_report_timestamp_seconds{gateway="quiet", instance="w1"}'
        values: '0x30'
      - series: 'enforcer_gateway_report_age_seconds{gateway="quiet", instance="w1"}'
        values: '1x30'
    alert_rule_test:
      - {eval_time: 5m, alertname: EnforcerIntakeBehind, exp_alerts: []}
      - eval_time: 10m
        alertname: EnforcerIntakeBehind
        exp_alerts:
          - exp_labels: {severity: page, instance: w1}
            exp_annotations:
              summary: Reports reach w1 more than a minute late
              runbook: docs/runbook.md#enforcerintakebehind
      - {eval_time: 30m, alertname: EnforcerGatewayClockOff, exp_alerts: []}

  - name: one output is stuck
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '0x10'
      - series: 'enforcer_outbox_age_seconds{output="mqtt", instance="w1"}'
        values: '0+60x10'
      - series: 'enforcer_outbox_age_seconds{output="radius", instance="w1"}'
        values: '1x10'
    alert_rule_test:
      - {eval_time: 2m, alertname: EnforcerOutboxStuck, exp_alerts: []}
      - eval_time: 5m
        alertname: EnforcerOutboxStuck
        exp_alerts:
          - exp_labels: {severity: page, output: mqtt}
            exp_annotations:
              summary: Decisions are not reaching mqtt
              runbook: docs/runbook.md#enforceroutboxstuck

  - name: a full outbox is no fault in shadow mode, nor just after going live
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '1x30 0x30'
      - series: 'enforcer_outbox_age_seconds{output="mqtt", instance="w1"}'
        values: '0+60x60'
    alert_rule_test:
      - {eval_time: 30m, alertname: EnforcerOutboxStuck, exp_alerts: []}
      - {eval_time: 38m, alertname: EnforcerOutboxStuck, exp_alerts: []}
      - eval_time: 45m
        alertname: EnforcerOutboxStuck
        exp_alerts:
          - exp_labels: {severity: page, output: mqtt}
            exp_annotations:
              summary: Decisions are not reaching mqtt
              runbook: docs/runbook.md#enforceroutboxstuck

  - name: refusals rise from 1% to 17%
    interval: 1m
    input_series:
      - series: 'enforcer_reports_total{outcome="accepted", instance="w1"}'
        values: '0+6000x40'
      - series: 'enforcer_reports_total{outcome="rejected", instance="w1"}'
        values: '0+60x20 2400+1200x19'
    alert_rule_test:
      - {eval_time: 20m, alertname: EnforcerManyRefusals, exp_alerts: []}
      - eval_time: 40m
        alertname: EnforcerManyRefusals
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: More than 5% of reports are refused
              runbook: docs/runbook.md#enforcermanyrefusals

  - name: a trickle of refusals at night wakes nobody
    interval: 1m
    input_series:
      - series: 'enforcer_reports_total{outcome="accepted", instance="w1"}'
        values: '0+5x30'
      - series: 'enforcer_reports_total{outcome="rejected", instance="w1"}'
        values: '0+2x30'
    alert_rule_test:
      - {eval_time: 30m, alertname: EnforcerManyRefusals, exp_alerts: []}

  - name: a jump in limited SIMs, onto a tier that is new, after the month's usual drift
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '0x40'
      - series: 'enforcer_sims{tier="unthrottled", instance="w1"}'
        values: '100000-100x30 92000x9'
      - series: 'enforcer_sims{tier="1mbps", instance="w1"}'
        values: '0+100x30 3000x9'
      - series: 'enforcer_sims{tier="32kbps", instance="w1"}'
        values: '_x31 5000x9'
      - series: 'enforcer_sims{tier="unthrottled", instance="w2"}'
        values: '100000-100x30 92000x9'
      - series: 'enforcer_sims{tier="1mbps", instance="w2"}'
        values: '0+100x30 3000x9'
      - series: 'enforcer_sims{tier="32kbps", instance="w2"}'
        values: '_x31 5000x9'
    alert_rule_test:
      - {eval_time: 30m, alertname: EnforcerMassThrottling, exp_alerts: []}
      - eval_time: 32m
        alertname: EnforcerMassThrottling
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: More than 2% of SIMs were slowed within 15 minutes
              runbook: docs/runbook.md#enforcermassthrottling

  - name: SIMs that were slow already are blocked
    interval: 1m
    input_series:
      - series: 'enforcer_sims{tier="unthrottled", instance="w1"}'
        values: '90000x10'
      - series: 'enforcer_sims{tier="1500bps", instance="w1"}'
        values: '10000x5 8000x5'
      - series: 'enforcer_sims{tier="blocked", instance="w1"}'
        values: '0x5 2000x5'
    alert_rule_test:
      - {eval_time: 5m, alertname: EnforcerMassBlocking, exp_alerts: []}
      - {eval_time: 7m, alertname: EnforcerMassThrottling, exp_alerts: []}
      - eval_time: 7m
        alertname: EnforcerMassBlocking
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: More than 1% of SIMs were blocked within 15 minutes
              runbook: docs/runbook.md#enforcermassblocking

  # They come at 00:10, and the next day an hour sooner. Half an hour later many more follow.
  - name: an offer's hours block as many SIMs as they did yesterday
    interval: 5m
    input_series:
      - series: 'enforcer_sims{tier="unthrottled", instance="w1"}'
        values: '100000x1 90000x59 100000x215 89000x5 50000x2'
      - series: 'enforcer_sims{tier="blocked", instance="w1"}'
        values: '0x1 10000x59 0x215 11000x5 50000x2'
    promql_expr_test:
      - expr: count(ALERTS{alertname=~"EnforcerMass.*"})
        eval_time: 12m
        exp_samples: [{value: 2}]
      - expr: enforcer:sims_rise{state="blocked"} unless on () ALERTS{alertname=~"EnforcerMass.*"}
        eval_time: 23h12m
        exp_samples: [{labels: 'enforcer:sims_rise{state="blocked"}', value: 11000}]
      - expr: count(ALERTS{alertname=~"EnforcerMass.*"})
        eval_time: 23h42m
        exp_samples: [{value: 2}]

  - name: a jump in shadow mode slows nobody
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '1x10'
      - series: 'enforcer_sims{tier="unthrottled", instance="w1"}'
        values: '1000x5 0x5'
      - series: 'enforcer_sims{tier="1mbps", instance="w1"}'
        values: '0x5 1000x5'
    alert_rule_test:
      - {eval_time: 8m, alertname: EnforcerMassThrottling, exp_alerts: []}

  - name: a server is away, after a blip that wakes nobody
    interval: 1m
    input_series:
      - series: 'enforcer_connected{to="redis", instance="w1"}'
        values: '1 0 1 1 0 0 0 1 1 1'
      - series: 'enforcer_connected{to="mqtt", instance="w1"}'
        values: '1 0 1 1 1 1 1 0 0 0'
    alert_rule_test:
      - {eval_time: 1m, alertname: EnforcerRedisAway, exp_alerts: []}
      - {eval_time: 1m, alertname: EnforcerBrokerAway, exp_alerts: []}
      - eval_time: 6m
        alertname: EnforcerRedisAway
        exp_alerts:
          - exp_labels: {severity: page, instance: w1, to: redis}
            exp_annotations:
              summary: w1 cannot use Redis
              runbook: docs/runbook.md#enforcerredisaway
      - {eval_time: 6m, alertname: EnforcerBrokerAway, exp_alerts: []}
      - eval_time: 9m
        alertname: EnforcerBrokerAway
        exp_alerts:
          - exp_labels: {severity: page, instance: w1, to: mqtt}
            exp_annotations:
              summary: w1 cannot use the broker
              runbook: docs/runbook.md#enforcerbrokeraway

  - name: a worker restarts, stays down, and then leaves the list of targets
    interval: 1m
    input_series:
      - series: 'up{job="enforcer", instance="w1"}'
        values: '1 0 0 1 0x5 stale'
    alert_rule_test:
      - {eval_time: 2m, alertname: EnforcerWorkerDown, exp_alerts: []}
      - eval_time: 8m
        alertname: EnforcerWorkerDown
        exp_alerts:
          - exp_labels: {severity: page, job: enforcer, instance: w1}
            exp_annotations:
              summary: A worker is down
              runbook: docs/runbook.md#enforcerworkerdown
      - eval_time: 15m
        alertname: EnforcerWorkerDown
        exp_alerts:
          - exp_labels: {severity: page, job: enforcer}
            exp_annotations:
              summary: A worker is down
              runbook: docs/runbook.md#enforcerworkerdown

  - name: one worker has a wrong clock and another a damaged key, and each pages once
    interval: 1m
    input_series:
      - series: 'enforcer_clock_wrong{instance="w1"}'
        values: '0 1x5'
      - series: 'enforcer_connected{to="redis", instance="w1"}'
        values: '1 0x5'
      - series: 'enforcer_stalled{instance="w1"}'
        values: '0 1x5'
      - series: 'enforcer_clock_wrong{instance="w2"}'
        values: '0x6'
      - series: 'enforcer_connected{to="redis", instance="w2"}'
        values: '1x6'
      - series: 'enforcer_stalled{instance="w2"}'
        values: '0 1x5'
    alert_rule_test:
      - {eval_time: 4m, alertname: EnforcerRedisAway, exp_alerts: []}
      - eval_time: 4m
        alertname: EnforcerClockWrong
        exp_alerts:
          - exp_labels: {severity: page, instance: w1}
            exp_annotations:
              summary: The clocks of w1 and Redis differ
              runbook: docs/runbook.md#enforcerclockwrong
      - eval_time: 4m
        alertname: EnforcerStalled
        exp_alerts:
          - exp_labels: {severity: page, instance: w2}
            exp_annotations:
              summary: w2 cannot commit reports
              runbook: docs/runbook.md#enforcerstalled

  - name: one Redis setting is unsafe
    interval: 1m
    input_series:
      - series: 'enforcer_redis_unsafe_setting{setting="appendonly", instance="w1"}'
        values: '1x10'
      - series: 'enforcer_redis_unsafe_setting{setting="maxmemory-policy", instance="w1"}'
        values: '0x10'
    alert_rule_test:
      - eval_time: 6m
        alertname: EnforcerRedisUnsafe
        exp_alerts:
          - exp_labels: {severity: ticket, setting: appendonly}
            exp_annotations:
              summary: Redis's appendonly setting can lose quota state
              runbook: docs/runbook.md#enforcerredisunsafe

  - name: a catalogue reaches one worker, and the other only after 20 minutes
    interval: 1m
    input_series:
      - series: 'enforcer_catalog_info{version="new", instance="w1"}'
        values: '1x30'
      - series: 'enforcer_catalog_info{version="old", instance="w2"}'
        values: '1x19 stale'
      - series: 'enforcer_catalog_info{version="new", instance="w2"}'
        values: '_x20 1x10'
    alert_rule_test:
      - {eval_time: 5m, alertname: EnforcerCataloguesDiffer, exp_alerts: []}
      - eval_time: 15m
        alertname: EnforcerCataloguesDiffer
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Workers rate by different catalogues
              runbook: docs/runbook.md#enforcercataloguesdiffer
      - {eval_time: 22m, alertname: EnforcerCataloguesDiffer, exp_alerts: []}

  - name: a reload is refused
    interval: 1m
    input_series:
      - series: 'enforcer_catalog_reloads_total{outcome="refused", instance="w1"}'
        values: '0x5 1x30'
    alert_rule_test:
      - {eval_time: 4m, alertname: EnforcerReloadRefused, exp_alerts: []}
      - eval_time: 8m
        alertname: EnforcerReloadRefused
        exp_alerts:
          - exp_labels: {severity: ticket, instance: w1, outcome: refused}
            exp_annotations:
              summary: w1 refused a new catalogue
              runbook: docs/runbook.md#enforcerreloadrefused
      - {eval_time: 30m, alertname: EnforcerReloadRefused, exp_alerts: []}

  - name: one worker goes live long before the other
    interval: 1m
    input_series:
      - series: 'enforcer_shadow_mode{instance="w1"}'
        values: '1x15 0x30'
      - series: 'enforcer_shadow_mode{instance="w2"}'
        values: '1x45'
    alert_rule_test:
      - {eval_time: 20m, alertname: EnforcerShadowModeMixed, exp_alerts: []}
      - eval_time: 30m
        alertname: EnforcerShadowModeMixed
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Only some workers are in shadow mode
              runbook: docs/runbook.md#enforcershadowmodemixed
