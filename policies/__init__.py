"""Heat, placement, eviction, routing and home placement, as pure functions of a frozen view."""
