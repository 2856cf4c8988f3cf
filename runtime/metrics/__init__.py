"""What a store says of itself: its status, and its Prometheus metrics."""
