# Run by `promtool test rules`.
rule_files: [../../dashboards/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: an endpoint that goes away
    interval: 1m
    input_series:
      - series: 'up{job="geolayer"}'
        values: 1 1 0 0 0
    alert_rule_test:
      - {alertname: GeoLayerEndpointDown, eval_time: 2m, exp_alerts: []}
      - alertname: GeoLayerEndpointDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: geolayer}
            exp_annotations:
              summary: "The metrics endpoint does not answer, so no other alert can fire."

  - name: actors that stay away, and one that misses a scrape
    interval: 1m
    input_series:
      - series: 'geolayer_actor_up{kind="dc", dc="london"}'
        values: 1 0 0 0 1
      - series: 'geolayer_actor_up{kind="dc", dc="seoul"}'
        values: 1 1 0 1 1
      - series: 'geolayer_actor_up{kind="cluster", actor="L1:seoul"}'
        values: 1 0 0 0 1
    alert_rule_test:
      - alertname: GeoLayerDCDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, kind: dc, dc: london}
            exp_annotations:
              summary: "london does not answer."
      - {alertname: GeoLayerDCDown, eval_time: 4m, exp_alerts: []}
      - alertname: GeoLayerClusterDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, kind: cluster, actor: "L1:seoul"}
            exp_annotations:
              summary: "L1:seoul does not answer, so placement may have stopped."
      - {alertname: GeoLayerClusterDown, eval_time: 4m, exp_alerts: []}

  - name: a takeover, and what it leaves undone for long or only for a moment
    interval: 1m
    input_series:
      - series: 'geolayer_takeovers_total{dc="london"}'
        values: 0 1x20
      - series: 'geolayer_uncovered{dc="london"}'
        values: 0 1x20
      - series: 'geolayer_uncovered{dc="seoul"}'
        values: 0x4 1 1 1 0x10
      - series: 'geolayer_serving_as_home{dc="london"}'
        values: 1 0x20
      - series: 'geolayer_displaced_items{dc="london", reason="sealed"}'
        values: 0 3x20
      - series: 'geolayer_displaced_items{dc="seoul", reason="lodging"}'
        values: 0 3x20
    alert_rule_test:
      - alertname: GeoLayerTakeover
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, dc: london}
            exp_annotations:
              summary: "london was succeeded by another DC."
      - {alertname: GeoLayerTakeover, eval_time: 15m, exp_alerts: []}
      - alertname: GeoLayerUncovered
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, dc: london}
            exp_annotations:
              summary: "london has no complete backup, so its loss would lose data."
      - {alertname: GeoLayerNotServing, eval_time: 2m, exp_alerts: []}
      - alertname: GeoLayerNotServing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, dc: london}
            exp_annotations:
              summary: "london answers, and takes no writes. `geolayer status` says why."
      - alertname: GeoLayerItemsSealed
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, dc: london, reason: sealed}
            exp_annotations:
              summary: "Residency rules leave no member that may serve some items at london."

  - name: a restart
    interval: 1m
    input_series:
      - series: 'geolayer_restarts_total{actor="london"}'
        values: 0 0 1x20
    alert_rule_test:
      - {alertname: GeoLayerActorRestarted, eval_time: 1m, exp_alerts: []}
      - alertname: GeoLayerActorRestarted
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, actor: london}
            exp_annotations:
              summary: "london restarted."
      - {alertname: GeoLayerActorRestarted, eval_time: 15m, exp_alerts: []}

  - name: misses at 20, 10 and 1 times the budget
    interval: 1m
    input_series:
      - series: 'geolayer_reads_total{instance="fast"}'
        values: 0+1000x60
      - series: 'geolayer_slo_misses_total{instance="fast"}'
        values: 0+200x20 4000x40
      - series: 'geolayer_slo_target_ratio{instance="fast"}'
        values: 0.99x60
      - series: 'geolayer_reads_total{instance="slow"}'
        values: 0+1000x60
      - series: 'geolayer_slo_misses_total{instance="slow"}'
        values: 0+100x60
      - series: 'geolayer_slo_target_ratio{instance="slow"}'
        values: 0.99x60
      - series: 'geolayer_reads_total{instance="within"}'
        values: 0+1000x60
      - series: 'geolayer_slo_misses_total{instance="within"}'
        values: 0+10x60
      - series: 'geolayer_slo_target_ratio{instance="within"}'
        values: 0.99x60
    alert_rule_test:
      - alertname: GeoLayerSLOFastBurn
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: fast}
            exp_annotations:
              summary: "20% of the last hour's reads missed their SLO."
      - {alertname: GeoLayerSLOFastBurn, eval_time: 27m, exp_alerts: []}
      - {alertname: GeoLayerSLOSlowBurn, eval_time: 10m, exp_alerts: []}
      - alertname: GeoLayerSLOSlowBurn
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations:
              summary: "10% of the last six hours' reads missed their SLO."

  - name: every read missing a loose target
    interval: 1m
    input_series:
      - series: 'geolayer_reads_total{instance="loose"}'
        values: 0+1000x60
      - series: 'geolayer_slo_misses_total{instance="loose"}'
        values: 0+1000x60
      - series: 'geolayer_slo_target_ratio{instance="loose"}'
        values: 0.8x60
    alert_rule_test:
      - alertname: GeoLayerSLOFastBurn
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: loose}
            exp_annotations:
              summary: "100% of the last hour's reads missed their SLO."

  - name: requests that keep failing
    interval: 1m
    input_series:
      - series: 'geolayer_failed_requests_total{dc="london", reason="disk_full"}'
        values: 0x5 1+1x10
    alert_rule_test:
      - {alertname: GeoLayerRequestsFailing, eval_time: 5m, exp_alerts: []}
      - alertname: GeoLayerRequestsFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, dc: london, reason: disk_full}
            exp_annotations:
              summary: "Requests fail in london: disk_full."

  - name: a link that stalls
    interval: 1m
    input_series:
      - series: 'geolayer_replication_lag_seconds{dc="london", to="seoul"}'
        values: 0 5 65 125 185
    alert_rule_test:
      - {alertname: GeoLayerReplicationLag, eval_time: 1m, exp_alerts: []}
      - alertname: GeoLayerReplicationLag
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, dc: london, to: seoul}
            exp_annotations:
              summary: "seoul acknowledges no changes from london."

  - name: copies that come and go, only come, and only go
    interval: 1m
    input_series:
      - series: 'geolayer_copies_created_total{instance="churning"}'
        values: 0+100x60
      - series: 'geolayer_copies_evicted_total{instance="churning"}'
        values: 0+100x60
      - series: 'geolayer_copies{instance="churning"}'
        values: 1000x60
      - series: 'geolayer_copies_created_total{instance="filling"}'
        values: 0+500x60
      - series: 'geolayer_copies_evicted_total{instance="filling"}'
        values: 0+1x60
      - series: 'geolayer_copies{instance="filling"}'
        values: 1000x60
      - series: 'geolayer_copies_created_total{instance="draining"}'
        values: 0+1x60
      - series: 'geolayer_copies_evicted_total{instance="draining"}'
        values: 0+500x60
      - series: 'geolayer_copies{instance="draining"}'
        values: 1000x60
    alert_rule_test:
      - {alertname: GeoLayerThrashing, eval_time: 15m, exp_alerts: []}
      - alertname: GeoLayerThrashing
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: churning}
            exp_annotations:
              summary: "More copies were replaced in half an hour than the store holds."

  - name: a policy that fails
    interval: 1m
    input_series:
      - series: 'geolayer_failed_epochs_total'
        values: 0 0 1 2
    alert_rule_test:
      - {alertname: GeoLayerPolicyFailing, eval_time: 1m, exp_alerts: []}
      - alertname: GeoLayerPolicyFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The placement policy failed; `geolayer status` says why."

  - name: a bill that jumps, a steady one, and a jump too small to matter
    interval: 1m
    input_series:
      - series: 'geolayer_cost_usd_total{instance="jumping"}'
        values: 0+1x120 130+10x40
      - series: 'geolayer_cost_usd_total{instance="steady"}'
        values: 0+10x161
      - series: 'geolayer_cost_usd_total{instance="tiny"}'
        values: 0x120 0+0.00001x40
    alert_rule_test:
      - {alertname: GeoLayerBillSpike, eval_time: 115m, exp_alerts: []}
      - alertname: GeoLayerBillSpike
        eval_time: 150m
        exp_alerts:
          - exp_labels: {severity: warning, instance: jumping}
            exp_annotations:
              summary: "The store spends more than three times as fast as it did in the hours before."

  - name: an endpoint for each DC, one of them lost, and a certificate with 30 days and 3 minutes left
    interval: 1m
    input_series:
      - series: 'up{job="geolayer", site="london"}'
        values: 0x5
      - series: 'geolayer_actor_up{kind="dc", dc="london", site="seoul"}'
        values: 0x5
      - series: 'geolayer_actor_up{kind="dc", dc="london", site="virginia"}'
        values: 0x5
      - series: 'geolayer_certificate_expiry_timestamp_seconds{dc="seoul", certificate="own"}'
        values: 2592180x5
    alert_rule_test:
      - alertname: GeoLayerEndpointDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: geolayer, site: london}
            exp_annotations:
              summary: "In london: The metrics endpoint does not answer, so no other alert can fire from there."
      - alertname: GeoLayerDCDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, kind: dc, dc: london}
            exp_annotations:
              summary: "london does not answer."
      - {alertname: GeoLayerCertificateExpiring, eval_time: 2m, exp_alerts: []}
      - alertname: GeoLayerCertificateExpiring
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, dc: seoul, certificate: own}
            exp_annotations:
              summary: "At seoul, a certificate (own) expires within 30 days."
