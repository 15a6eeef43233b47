global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # DaswatchApiDown looks for this name.
  - job_name: daswatch
    authorization:
      credentials_file: /tmp/token
    static_configs:
      - targets: ["api:8000"]
