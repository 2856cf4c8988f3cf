"""Grafana dashboards, and the Prometheus rules and configuration that go with them."""
