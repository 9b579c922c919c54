# Each test lists all that fires, so a rule that fires where it should not also fails it.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: exhaustion in advise mode warns, and then pages
    interval: 1m
    input_series:
      - {series: 'rejuv_exhaustion_seconds{instance="a",target="web",signal="memory"}', values: 3600-60x50}
      - {series: 'rejuv_exhaustion_seconds{instance="a",target="slow",signal="memory"}', values: 90000-60x50}
      - {series: 'rejuv_next_action_seconds{instance="a",target="web",kind="cold"}', values: 3000-60x50}
      - {series: 'rejuv_target_info{instance="a",target="web",mode="advise"}', values: 1x50}
    alert_rule_test:
      - {eval_time: 9m, alertname: RejuvExhaustionAhead, exp_alerts: []}
      - eval_time: 20m
        alertname: RejuvExhaustionAhead
        exp_alerts:
          - exp_labels: {instance: a, target: web, signal: memory, severity: warning}
            exp_annotations:
              summary: web on a runs out of memory in 40m 0s, and rejuv will not prevent it.
              action: Restart it at a quiet moment, or let rejuv enforce. `rejuv explain` shows the forecast.
    promql_expr_test:
      - expr: count by (target, severity) (ALERTS{alertstate="firing"})
        eval_time: 31m
        exp_samples:
          - {labels: '{target="web",severity="warning"}', value: 1}
          - {labels: '{target="web",severity="critical"}', value: 1}

  - name: an enforced target alerts only if its rejuvenation is hindered or comes too late
    interval: 1m
    input_series:
      - {series: 'rejuv_target_info{target="handled",mode="enforce"}', values: 1x5}
      - {series: 'rejuv_exhaustion_seconds{target="handled",signal="fds"}', values: 900x5}
      - {series: 'rejuv_next_action_seconds{target="handled"}', values: 0x5}
      - {series: 'rejuv_blocked{target="handled",gate="slot"}', values: 1x5}
      - {series: 'rejuv_paused{target="handled"}', values: 0x5}
      - {series: 'rejuv_target_info{target="paused",mode="enforce"}', values: 1x5}
      - {series: 'rejuv_exhaustion_seconds{target="paused",signal="fds"}', values: 900x5}
      - {series: 'rejuv_next_action_seconds{target="paused"}', values: 600x5}
      - {series: 'rejuv_paused{target="paused"}', values: 1x5}
      - {series: 'rejuv_target_info{target="frozen",mode="enforce"}', values: 1x5}
      - {series: 'rejuv_exhaustion_seconds{target="frozen",signal="fds"}', values: 900x5}
      - {series: 'rejuv_next_action_seconds{target="frozen"}', values: 0x5}
      - {series: 'rejuv_blocked{target="frozen",gate="blocker"}', values: 1x5}
      - {series: 'rejuv_target_info{target="nightly",mode="enforce"}', values: 1x5}
      - {series: 'rejuv_exhaustion_seconds{target="nightly",signal="fds"}', values: 900x5}
      - {series: 'rejuv_next_action_seconds{target="nightly"}', values: 30000x5}
    promql_expr_test:
      - expr: &firing count by (alertname, target) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="RejuvExhaustionAhead",target="paused"}', value: 1}
          - {labels: '{alertname="RejuvExhaustionAhead",target="frozen"}', value: 1}
          - {labels: '{alertname="RejuvExhaustionAhead",target="nightly"}', value: 1}

  - name: a block pages when it is urgent and enforced, even as one gate gives way to another
    interval: 1m
    input_series:
      - {series: 'rejuv_target_info{target="web",mode="enforce"}', values: 1x3}
      - {series: 'rejuv_urgent{target="web"}', values: 1x3}
      - {series: 'rejuv_blocked{target="web",gate="cooldown"}', values: 1 stale}
      - {series: 'rejuv_blocked{target="web",gate="budget"}', values: _ 1 1}
      - {series: 'rejuv_target_info{target="patient",mode="enforce"}', values: 1x3}
      - {series: 'rejuv_urgent{target="patient"}', values: 0x3}
      - {series: 'rejuv_blocked{target="patient",gate="window"}', values: 1x3}
      - {series: 'rejuv_target_info{target="advised",mode="advise"}', values: 1x3}
      - {series: 'rejuv_urgent{target="advised"}', values: 1x3}
      - {series: 'rejuv_blocked{target="advised",gate="mode"}', values: 1x3}
    promql_expr_test:
      - {expr: *firing, eval_time: 0m, exp_samples: []}
      - expr: *firing
        eval_time: 1m
        exp_samples: [{labels: '{alertname="RejuvBlockedWhileUrgent",target="web"}', value: 1}]

  - name: a first failure alerts, for half an hour
    interval: 1m
    input_series:
      - {series: 'rejuv_rejuvenations_total{target="web",outcome="failed"}', values: 0 0 1x40}
      - {series: 'rejuv_rejuvenations_total{target="fine",outcome="success"}', values: 0+1x42}
      - {series: 'rejuv_rejuvenations_total{target="fine",outcome="deferred"}', values: 0+1x42}
      - {series: 'rejuv_failures_total{target="web"}', values: 0 0 1x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="RejuvRejuvenationFailed",target="web"}', value: 1}
          - {labels: '{alertname="RejuvTargetFailed",target="web"}', value: 1}
      - {expr: *firing, eval_time: 35m, exp_samples: []}

  - name: lasting trouble with a target alerts, and a restart does not
    interval: 1m
    input_series:
      - {series: 'rejuv_breaker_tripped{target="web"}', values: 0 1x20}
      - {series: 'rejuv_target_left_down{target="web"}', values: 0 1x20}
      - {series: 'rejuv_target_found{target="web"}', values: 1 0x20}
      - {series: 'rejuv_signal_unreadable{target="web",signal="latency"}', values: 1x21}
      - {series: 'rejuv_breaker_tripped{target="fine"}', values: 0x21}
      - {series: 'rejuv_target_left_down{target="fine"}', values: 0x21}
      - {series: 'rejuv_target_found{target="fine"}', values: 1x17 0 0 0 1}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RejuvBreakerTripped",target="web"}', value: 1}
          - {labels: '{alertname="RejuvTargetLeftDown",target="web"}', value: 1}
          - {labels: '{alertname="RejuvTargetMissing",target="web"}', value: 1}
          - {labels: '{alertname="RejuvSignalUnreadable",target="web"}', value: 1}

  - name: trouble with an agent
    interval: 1m
    input_series:
      - {series: 'rejuv_sweep_overdue_seconds{instance="stuck"}', values: 0+60x12}
      - {series: 'up{job="rejuv",instance="gone"}', values: 1 0x11}
      - {series: 'rejuv_store_writable{instance="full"}', values: 1 0x11}
      - {series: 'rejuv_reload_successful{instance="typo"}', values: 1 0x11}
      - {series: 'rejuv_group_etcd_unreachable{instance="cut",group="web"}', values: 0 1x11}
      - {series: 'rejuv_group_etcd_unreachable{instance="cut",group="db"}', values: 0 1x11}
      - {series: 'up{job="node",instance="fine"}', values: 0x12}
      - {series: 'rejuv_sweep_overdue_seconds{instance="fine"}', values: 0.4x12}
      - {series: 'rejuv_store_writable{instance="fine"}', values: 1x12}
      - {series: 'rejuv_reload_successful{instance="fine"}', values: 1x12}
      - {series: 'rejuv_group_etcd_unreachable{instance="fine",group="web"}', values: 0x12}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="RejuvAgentStalled",instance="stuck"}', value: 1}
          - {labels: '{alertname="RejuvAgentDown",instance="gone"}', value: 1}
          - {labels: '{alertname="RejuvStoreUnwritable",instance="full"}', value: 1}
          - {labels: '{alertname="RejuvReloadRefused",instance="typo"}', value: 1}
          - {labels: '{alertname="RejuvEtcdUnreachable",instance="cut"}', value: 1}

  - name: a stalled group alerts once, however many agents see it
    interval: 1m
    input_series:
      - {series: 'rejuv_group_stalled{instance="a",group="web"}', values: 1x6}
      - {series: 'rejuv_group_stalled{instance="b",group="web"}', values: 1x6}
      - {series: 'rejuv_group_stalled{instance="a",group="db"}', values: 0x6}
    promql_expr_test:
      - expr: count by (alertname, group) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{alertname="RejuvGroupStalled",group="web"}', value: 1}]
