# Alerts for ttiproxy. docs/operations.md says what to do about each.
groups:
  - name: ttiproxy
    rules:
      # A failed renewal fails no command, so nothing else shows it. One failover
      # leaves the 2m range before the 3m are up.
      - alert: TTIProxyRenewalsFailing
        expr: rate(ttiproxy_renewals_failed_total[2m]) / rate(ttiproxy_renewals_total[2m]) > 0.01
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Renewals under {{ $labels.rule }} fail on {{ $labels.instance }}, so logins in use are expiring.

      - alert: TTIProxyUpstreamDown
        expr: ttiproxy_upstream_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis."

      # Finds the proxies by what they last exported, whatever their job is called.
      - alert: TTIProxyDown
        expr: up == 0 and on (job, instance) last_over_time(ttiproxy_build_info[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: TTIProxyNothingSlides
        expr: |
          sum by (job) (rate(ttiproxy_commands_total[15m])) > 5
          unless sum by (job) (rate(ttiproxy_renewals_total[15m]) + rate(ttiproxy_renewals_skipped_total[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} has traffic, but no rule renews any of it."

      - alert: TTIProxyReloadFailed
        expr: ttiproxy_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration and runs on the old rules."

      - alert: TTIProxyRejectingClients
        expr: increase(ttiproxy_connections_rejected_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} turns clients away."

      - alert: TTIProxyRecordsDamaged
        expr: increase(ttiproxy_records_damaged_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found tti:* keys in Redis that it cannot read."

      - alert: TTIProxyUpstreamSlow
        expr: histogram_quantile(0.99, rate(ttiproxy_upstream_latency_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Redis takes over 100 ms for more than 1% of the requests of {{ $labels.instance }}.
