apiVersion: 1

providers:
  - name: GeoLayer
    folder: GeoLayer
    type: file
    options:
      path: /etc/grafana/dashboards
