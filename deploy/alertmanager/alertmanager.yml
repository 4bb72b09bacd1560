# Two routes: what spoils a session goes out at once, and the rest in batches.
# Give each receiver your own e-mail, chat or webhook settings; until then, alerts only show here.
route:
  receiver: study-lead
  group_by: [alertname, site]
  group_wait: 30s
  repeat_interval: 4h
  routes:
    - matchers: [severity = critical]
      receiver: on-call
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 15m

inhibit_rules:
  # A silent site explains its own latency and spool.
  - source_matchers: [alertname = SiteSilent]
    target_matchers: [alertname =~ "LatencyOverBudget|SpoolGrowing"]
    equal: [site]

receivers:
  - name: on-call
  - name: study-lead
