"""Starting, stopping, checking and steering a store."""
