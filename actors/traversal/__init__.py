"""The traversal engine, under both Gremlin and the client's `V()`."""
