# For the Compose stack. Elsewhere, keep the job's name, which the rules use, and list your workers.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules/*.yml

scrape_configs:
  - job_name: enforcer
    static_configs:
      - targets: ["enforcer-1:8080", "enforcer-2:8080"]
