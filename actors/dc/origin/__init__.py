"""A DC as the origin of requests: finding items, fetching them, and carrying writes to their homes."""
