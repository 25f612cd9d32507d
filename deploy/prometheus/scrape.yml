# A Prometheus on the same host. For one elsewhere, start diskwatt with --listen on an address that
# it can reach, and list that here.
scrape_configs:
  - job_name: diskwatt
    static_configs:
      - targets: ["127.0.0.1:9971"]
