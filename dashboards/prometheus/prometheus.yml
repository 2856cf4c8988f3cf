global:
  scrape_interval: 5s
  scrape_timeout: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: geolayer
    file_sd_configs:
      - files: [targets.json]  # Written by `geolayer dashboards`.
