# After a change, run: promtool test rules rules.test.yml
groups:
  - name: rejuv-targets
    rules:
      # Time until a rejuvenation that will really happen. The three gates named open by themselves.
      - record: target:rejuv_next_action_seconds:unhindered
        expr: |
          min by (job, instance, target) (rejuv_next_action_seconds)
          and on (job, instance, target) rejuv_target_info{mode="enforce"}
          unless on (job, instance, target) (
            rejuv_paused == 1 or rejuv_breaker_tripped == 1
            or rejuv_blocked{gate!~"window|slot|cooldown"}
          )

      # An enforced target nears its limit in every life, and that is nothing to wake anyone for.
      - record: signal:rejuv_exhaustion_seconds:unattended
        expr: |
          rejuv_exhaustion_seconds unless (
            rejuv_exhaustion_seconds
            >= on (job, instance, target) group_left target:rejuv_next_action_seconds:unhindered
          )

      - alert: RejuvExhaustionAhead
        expr: signal:rejuv_exhaustion_seconds:unattended < 6 * 3600
        for: 10m
        labels: {severity: warning}
        annotations: &exhaustion
          summary: "{{ $labels.target }} on {{ $labels.instance }} runs out of {{ $labels.signal }} in {{ $value | humanizeDuration }}, and rejuv will not prevent it."
          action: Restart it at a quiet moment, or let rejuv enforce. `rejuv explain` shows the forecast.

      - alert: RejuvExhaustionAhead
        expr: signal:rejuv_exhaustion_seconds:unattended < 30 * 60
        labels: {severity: critical}
        annotations: *exhaustion

      - alert: RejuvBlockedWhileUrgent
        expr: |
          rejuv_urgent == 1
          and on (job, instance, target) rejuv_blocked
          and on (job, instance, target) rejuv_target_info{mode="enforce"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.target }} on {{ $labels.instance }} needs a rejuvenation now, and a gate holds it back."
          action: "`rejuv status` names the gate. Clear it, or restart the service yourself."

      - alert: RejuvRejuvenationFailed
        expr: increase(rejuv_rejuvenations_total{outcome=~"failed|ineffective"}[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.kind }} rejuvenation of {{ $labels.target }} on {{ $labels.instance }} ended as {{ $labels.outcome }}."
          action: Read the hook's output in `rejuv history`, and try the hook with `rejuv check`.

      - alert: RejuvTargetLeftDown
        expr: rejuv_target_left_down == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A rejuvenation left {{ $labels.target }} on {{ $labels.instance }} down, unready or drained."
          action: Bring the service back yourself. `rejuv history` shows which step failed.

      - alert: RejuvBreakerTripped
        expr: rejuv_breaker_tripped == 1
        labels: {severity: critical}
        annotations:
          summary: "rejuv has given up on {{ $labels.target }} on {{ $labels.instance }}, as restarts fail or do not help."
          action: Find the cause in `rejuv history`, mend it, then run `rejuv resume` on the target.

      - alert: RejuvTargetFailed
        expr: increase(rejuv_failures_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} on {{ $labels.instance }} crashed, hung or ran out of a resource."
          action: "`rejuv history` gives the cause. In advise mode, `rejuv explain` says whether advice came first."

      - alert: RejuvTargetMissing
        expr: rejuv_target_found == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "rejuv cannot find {{ $labels.target }} on {{ $labels.instance }}."
          action: Start the service, or mend its selector. `rejuv check` shows what it matches.

      - alert: RejuvSignalUnreadable
        expr: rejuv_signal_unreadable == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "rejuv cannot read {{ $labels.signal }} of {{ $labels.target }} on {{ $labels.instance }}."
          action: "`rejuv status` gives the cause. Mend the source, or set `enabled = false` on the signal."

  - name: rejuv-agents
    rules:
      - alert: RejuvAgentStalled
        expr: rejuv_sweep_overdue_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} has been stuck for {{ $value | humanizeDuration }}."
          action: Look for a hung disk under its state folder, read its log, and restart it.

      - alert: RejuvAgentDown
        expr: up{job="rejuv"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer."
          action: Run `systemctl status rejuv` there, and check that `listen` can be reached.

      - alert: RejuvStoreUnwritable
        expr: rejuv_store_writable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} cannot write its store, and so takes no action."
          action: Free space in its state folder, or mend the folder's permissions. It recovers by itself.

      - alert: RejuvReloadRefused
        expr: rejuv_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} refused a new configuration, and would not start on it."
          action: Mend what `rejuv check` reports, and reload.

  - name: rejuv-groups
    rules:
      - alert: RejuvGroupStalled
        expr: max by (job, group) (rejuv_group_stalled) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No replica of {{ $labels.group }} can be rejuvenated, because one has not come back."
          action: "`rejuv fleet` names the replica. Bring it back, or release it there."

      - alert: RejuvEtcdUnreachable
        expr: max by (job, instance) (rejuv_group_etcd_unreachable) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} cannot use etcd, so its replicas get no turn."
          action: "`rejuv fleet` gives the cause. Check etcd, and the credentials under [fleet]."
