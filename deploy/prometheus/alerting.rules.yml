groups:
  - name: rolandic-alerts
    rules:
      - alert: LatencyOverBudget
        expr: site:rolandic_late_decisions:ratio_30s > 0.2
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "Decisions at {{ $labels.site }} come too late to be shown."
          runbook_url: docs/monitoring.md#latencyoverbudget
      - alert: SiteSilent
        expr: max by (site) (rolandic_site_in_session == 1 and rolandic_site_online == 0)
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} is in a session, but its edge is silent."
          runbook_url: docs/monitoring.md#sitesilent
      - alert: ServiceStalled
        expr: |
          max by (service) (
            rolandic_service_healthy == 0
            or label_replace(up{job="rolandic"} == 0, "service", "$1", "instance", "(.*)")
          )
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.service }} is down, or makes no progress."
          runbook_url: docs/monitoring.md#servicestalled
      - alert: SpoolGrowing
        expr: max by (site) (rolandic_spool_messages > 250 and deriv(rolandic_spool_messages[1m]) > 0)
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} cannot send as fast as it records."
          runbook_url: docs/monitoring.md#spoolgrowing
      - alert: RecorderBehind
        expr: sum(rolandic_consumer_lag_messages{service="recorder"}) > 5000
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The recorder is behind, so the latest signal is in Kafka alone."
          runbook_url: docs/monitoring.md#recorderbehind
      - alert: ModelRolledBack
        expr: sum by (site) (increase(rolandic_rollbacks_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A model at {{ $labels.site }} was rolled back by itself."
          runbook_url: docs/monitoring.md#modelrolledback
