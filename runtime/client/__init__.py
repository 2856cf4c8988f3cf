"""Sessions, the two clients and the traversal builder."""
