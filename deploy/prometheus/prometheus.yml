# A whole configuration to try, or two stanzas to copy into your own.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  # The RejuvAgentDown alert relies on this name.
  - job_name: rejuv
    static_configs:
      # To scrape from another host, set `listen` in rejuv.toml to an address that it can reach.
      - targets: ["127.0.0.1:10746"]
