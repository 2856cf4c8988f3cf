groups:
  - name: geolayer-recording
    rules:
      - record: instance:geolayer_slo_misses:ratio_rate5m
        expr: |
          sum by (instance) (rate(geolayer_slo_misses_total[5m]))
            / sum by (instance) (rate(geolayer_reads_total[5m]))
      - record: instance:geolayer_slo_misses:ratio_rate30m
        expr: |
          sum by (instance) (rate(geolayer_slo_misses_total[30m]))
            / sum by (instance) (rate(geolayer_reads_total[30m]))
      - record: instance:geolayer_slo_misses:ratio_rate1h
        expr: |
          sum by (instance) (rate(geolayer_slo_misses_total[1h]))
            / sum by (instance) (rate(geolayer_reads_total[1h]))
      - record: instance:geolayer_slo_misses:ratio_rate6h
        expr: |
          sum by (instance) (rate(geolayer_slo_misses_total[6h]))
            / sum by (instance) (rate(geolayer_reads_total[6h]))
      - record: instance:geolayer_slo_budget:ratio
        expr: 1 - max by (instance) (geolayer_slo_target_ratio)
      - record: instance:geolayer_cost_usd:rate5m
        expr: sum by (instance) (rate(geolayer_cost_usd_total[5m]))
      # Copies that were replaced: as many as were both made and dropped.
      - record: instance:geolayer_copies_replaced:increase30m
        expr: |
          sum by (instance) (increase(geolayer_copies_created_total[30m]))
            < sum by (instance) (increase(geolayer_copies_evicted_total[30m]))
          or sum by (instance) (increase(geolayer_copies_evicted_total[30m]))

  - name: geolayer-alerts
    rules:
      - alert: GeoLayerEndpointDown
        expr: up{job="geolayer"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ with $labels.site }}In {{ . }}: {{ end }}The metrics endpoint does not answer, so no other alert can fire{{ with $labels.site }} from there{{ end }}."

      - alert: GeoLayerDCDown
        expr: min without (site) (geolayer_actor_up{kind="dc"}) == 0  # Where each DC has an endpoint, `site` is which.
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.dc }} does not answer."

      - alert: GeoLayerTakeover
        expr: max without (site) (increase(geolayer_takeovers_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.dc }} was succeeded by another DC."

      - alert: GeoLayerUncovered
        expr: max without (site) (geolayer_uncovered) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.dc }} has no complete backup, so its loss would lose data."

      - alert: GeoLayerNotServing
        expr: geolayer_serving_as_home == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.dc }} answers, and takes no writes. `geolayer status` says why."

      - alert: GeoLayerItemsSealed
        expr: geolayer_displaced_items{reason="sealed"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Residency rules leave no member that may serve some items at {{ $labels.dc }}."

      - alert: GeoLayerCertificateExpiring
        expr: geolayer_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "At {{ $labels.dc }}, a certificate ({{ $labels.certificate }}) expires within 30 days."

      - alert: GeoLayerClusterDown
        expr: geolayer_actor_up{kind="cluster"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.actor }} does not answer, so placement may have stopped."

      # Ray restarts a killed actor in seconds, which is too soon for the alerts above.
      - alert: GeoLayerActorRestarted
        expr: increase(geolayer_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.actor }} restarted."

      # The limits are capped, or a loose target would put them above a miss ratio of 1.
      - alert: GeoLayerSLOFastBurn
        expr: |
          instance:geolayer_slo_misses:ratio_rate1h > clamp_max(14.4 * instance:geolayer_slo_budget:ratio, 0.9)
          and instance:geolayer_slo_misses:ratio_rate5m > clamp_max(14.4 * instance:geolayer_slo_budget:ratio, 0.9)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the last hour's reads missed their SLO."

      - alert: GeoLayerSLOSlowBurn
        expr: |
          instance:geolayer_slo_misses:ratio_rate6h > clamp_max(6 * instance:geolayer_slo_budget:ratio, 0.9)
          and instance:geolayer_slo_misses:ratio_rate30m > clamp_max(6 * instance:geolayer_slo_budget:ratio, 0.9)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the last six hours' reads missed their SLO."

      - alert: GeoLayerRequestsFailing
        expr: rate(geolayer_failed_requests_total[90s]) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Requests fail in {{ $labels.dc }}: {{ $labels.reason }}."

      - alert: GeoLayerReplicationLag
        expr: geolayer_replication_lag_seconds > 30
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.to }} acknowledges no changes from {{ $labels.dc }}."

      - alert: GeoLayerThrashing
        expr: |
          instance:geolayer_copies_replaced:increase30m > clamp_min(sum by (instance) (geolayer_copies), 100)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "More copies were replaced in half an hour than the store holds."

      - alert: GeoLayerPolicyFailing
        expr: increase(geolayer_failed_epochs_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The placement policy failed; `geolayer status` says why."

      - alert: GeoLayerBillSpike
        expr: |
          instance:geolayer_cost_usd:rate5m > 3 * avg_over_time(instance:geolayer_cost_usd:rate5m[6h] offset 1h)
          and instance:geolayer_cost_usd:rate5m * 3600 > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The store spends more than three times as fast as it did in the hours before."
