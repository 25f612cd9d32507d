# A Prometheus on the same host. For one elsewhere, set diskwatt's `listen` to an address that it can
# reach, and list that here.
rule_files:
  - rules.yml
scrape_configs:
  - job_name: diskwatt
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9971"]
