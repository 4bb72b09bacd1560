# `rolandic up` runs Prometheus with a copy of this folder, and writes targets.json into it.
# Edges are not scraped: their figures come through Kafka, and the coordinator serves them.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - recording.rules.yml
  - alerting.rules.yml

scrape_configs:
  - job_name: rolandic
    file_sd_configs:
      - files: [targets.json]

alerting:
  alertmanagers:
    # To have alerts sent on, write: [{"targets": ["127.0.0.1:9093"]}]
    - file_sd_configs:
        - files: [alertmanagers.json]
