apiVersion: 1

datasources:
  - name: Prometheus
    uid: geolayer-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    isDefault: true
    jsonData:
      timeInterval: 5s  # The scrape interval, from which Grafana works out the window of each rate.
