# Sample Prometheus alerting rules. docs/runbook.md says what to do about each.
groups:
  - name: bstproxy
    rules:
      - alert: BstproxyNotReady
        expr: bstproxy_ready == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} is not serving clients"}
      - alert: BstproxyLocksHeld
        expr: bstproxy_transactions_in_doubt{state="prepared"} > 0 and bstproxy_oldest_in_doubt_seconds{state="prepared"} > 30
        labels: {severity: page}
        annotations: {summary: "A transaction in doubt at {{ $labels.instance }} cannot be terminated, and holds its locks"}
      - alert: BstproxyLongInDoubt
        expr: bstproxy_oldest_in_doubt_seconds{state="terminated"} > 600
        labels: {severity: ticket}
        annotations: {summary: "A transaction at {{ $labels.instance }} has had no decision for ten minutes"}
      - alert: BstproxyWaitsTimeOut
        expr: rate(bstproxy_wait_timeouts_total[5m]) > 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Statements at {{ $labels.instance }} fail for want of a decision"}
      - alert: BstproxyAtomicityBroken
        expr: bstproxy_resolutions{state="contradicted"} > 0
        labels: {severity: page}
        annotations: {summary: "An operator's decision at {{ $labels.instance }} differs from the coordinator's"}
      - alert: BstproxyTableBlocked
        expr: bstproxy_table_state{state="blocked"} == 1
        for: 1m
        labels: {severity: page}
        annotations: {summary: "Statements on {{ $labels.table }} wait"}
      - alert: BstproxyFoldFails
        expr: bstproxy_table_keys_failing_to_fold > 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Decided rows cannot be written to {{ $labels.table }}, so replicas and dumps lack them"}
      - alert: BstproxyConstraintNotKept
        expr: bstproxy_constraint_state{state!="on"} == 1
        for: 1m
        labels: {severity: ticket}
        annotations: {summary: "Constraint {{ $labels.constraint }} is {{ $labels.state }}"}
      - alert: BstproxyCompensationFails
        expr: bstproxy_compensations_failing > 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "A step of an aborted long transaction cannot be undone at {{ $labels.instance }}"}
      - alert: BstproxyLongStepsPileUp
        expr: bstproxy_long_steps > 2500
        labels: {severity: ticket}
        annotations: {summary: "An open long transaction keeps {{ $labels.instance }} from pruning its graph"}
      - alert: BstproxyPeerDown
        expr: bstproxy_peer_up == 0
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} does not hear from site {{ $labels.site }}"}
