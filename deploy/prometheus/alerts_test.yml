# promtool test rules alerts_test.yml
# In each test the instance "bad" must alert, and "good" must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: failing renewals alert; a failover's burst and an unused rule do not
    interval: 1m
    input_series:
      - {series: 'ttiproxy_renewals_total{instance="bad", rule="session:*"}', values: 0+100x10}
      - {series: 'ttiproxy_renewals_failed_total{instance="bad", rule="session:*"}', values: 0+5x10}
      - {series: 'ttiproxy_renewals_total{instance="good", rule="session:*"}', values: 0+100x10}
      - {series: 'ttiproxy_renewals_failed_total{instance="good", rule="session:*"}', values: 0 50x9}
      - {series: 'ttiproxy_renewals_total{instance="good", rule="token:*"}', values: 0x10}
      - {series: 'ttiproxy_renewals_failed_total{instance="good", rule="token:*"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: TTIProxyRenewalsFailing, exp_alerts: []}
      - eval_time: 4m
        alertname: TTIProxyRenewalsFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, rule: "session:*"}
            exp_annotations: {summary: "Renewals under session:* fail on bad, so logins in use are expiring."}

  - name: a lasting outage of Redis alerts; a blip does not
    interval: 1m
    input_series:
      - {series: 'ttiproxy_upstream_up{instance="bad"}', values: 1 0 0}
      - {series: 'ttiproxy_upstream_up{instance="good"}', values: 1 1 0}
    alert_rule_test:
      - eval_time: 2m
        alertname: TTIProxyUpstreamDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: bad cannot reach Redis.}

  - name: a dead proxy alerts; another program's dead target does not
    interval: 1m
    input_series:
      - {series: 'up{job="web", instance="bad"}', values: 1 0x20}
      - {series: 'ttiproxy_build_info{job="web", instance="bad", version="dev"}', values: 1 stale}
      - {series: 'up{job="web", instance="good"}', values: 1x20}
      - {series: 'ttiproxy_build_info{job="web", instance="good", version="dev"}', values: 1x20}
      - {series: 'up{job="web", instance="other"}', values: 0x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: TTIProxyDown
        exp_alerts:
          - exp_labels: {severity: critical, job: web, instance: bad}
            exp_annotations: {summary: bad does not answer scrapes.}

  - name: traffic that no rule renews alerts; skipped renewals and mere pings do not
    interval: 1m
    input_series:
      - {series: 'ttiproxy_commands_total{job="bad"}', values: 0+6000x40}
      - {series: 'ttiproxy_renewals_total{job="bad", rule="sesion:*"}', values: 0x40}
      - {series: 'ttiproxy_renewals_skipped_total{job="bad", rule="sesion:*"}', values: 0x40}
      - {series: 'ttiproxy_commands_total{job="no-rules"}', values: 0+6000x40}
      - {series: 'ttiproxy_commands_total{job="good"}', values: 0+6000x40}
      - {series: 'ttiproxy_renewals_total{job="good", rule="session:*"}', values: 1x40}
      - {series: 'ttiproxy_renewals_skipped_total{job="good", rule="session:*"}', values: 0+6000x40}
      - {series: 'ttiproxy_commands_total{job="quiet"}', values: 0+60x40}
    alert_rule_test:
      - eval_time: 40m
        alertname: TTIProxyNothingSlides
        exp_alerts:
          - exp_labels: {severity: warning, job: bad}
            exp_annotations: {summary: "bad has traffic, but no rule renews any of it."}
          - exp_labels: {severity: warning, job: no-rules}
            exp_annotations: {summary: "no-rules has traffic, but no rule renews any of it."}

  - name: a failed reload alerts until one succeeds
    interval: 1m
    input_series:
      - {series: 'ttiproxy_config_last_reload_successful{instance="bad"}', values: 1 0x9}
      - {series: 'ttiproxy_config_last_reload_successful{instance="good"}', values: 1 0x6 1 1 1}
    alert_rule_test:
      - eval_time: 10m
        alertname: TTIProxyReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad refused its new configuration and runs on the old rules.}

  - name: steady rejections alert; one does not
    interval: 1m
    input_series:
      - {series: 'ttiproxy_connections_rejected_total{instance="bad"}', values: 0+1x12}
      - {series: 'ttiproxy_connections_rejected_total{instance="good"}', values: 0 1x11}
    alert_rule_test:
      - eval_time: 12m
        alertname: TTIProxyRejectingClients
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad turns clients away.}

  - name: a newly damaged record alerts; old ones do not
    interval: 1m
    input_series:
      - {series: 'ttiproxy_records_damaged_total{instance="bad"}', values: 0 0 1}
      - {series: 'ttiproxy_records_damaged_total{instance="good"}', values: 7 7 7}
    alert_rule_test:
      - eval_time: 2m
        alertname: TTIProxyRecordsDamaged
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad found tti:* keys in Redis that it cannot read.}

  - name: a slow 5% alerts; a slow 0.5% does not
    interval: 1m
    input_series:
      - {series: 'ttiproxy_upstream_latency_seconds_bucket{instance="bad", le="0.1"}', values: 0+950x15}
      - {series: 'ttiproxy_upstream_latency_seconds_bucket{instance="bad", le="0.5"}', values: 0+1000x15}
      - {series: 'ttiproxy_upstream_latency_seconds_bucket{instance="bad", le="+Inf"}', values: 0+1000x15}
      - {series: 'ttiproxy_upstream_latency_seconds_bucket{instance="good", le="0.1"}', values: 0+995x15}
      - {series: 'ttiproxy_upstream_latency_seconds_bucket{instance="good", le="0.5"}', values: 0+1000x15}
      - {series: 'ttiproxy_upstream_latency_seconds_bucket{instance="good", le="+Inf"}', values: 0+1000x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: TTIProxyUpstreamSlow
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: Redis takes over 100 ms for more than 1% of the requests of bad.}
