groups:
  - name: rolandic-recording
    rules:
      - record: site:rolandic_decision_latency_seconds:p50_30s
        expr: histogram_quantile(0.5, sum by (site, le) (rate(rolandic_decision_latency_seconds_bucket[30s])))
      - record: site:rolandic_decision_latency_seconds:p99_30s
        expr: histogram_quantile(0.99, sum by (site, le) (rate(rolandic_decision_latency_seconds_bucket[30s])))
      - record: site_stage:rolandic_part_latency_seconds:mean_30s
        expr: |
          sum by (site, stage) (rate(rolandic_part_latency_seconds_sum[30s]))
          / sum by (site, stage) (rate(rolandic_part_latency_seconds_count[30s]))
      - record: site:rolandic_late_decisions:ratio_30s
        expr: |
          sum by (site) (rate(rolandic_late_decisions_total[30s]))
          / sum by (site) (rate(rolandic_decision_latency_seconds_count[30s]))
