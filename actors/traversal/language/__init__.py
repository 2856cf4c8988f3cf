"""What a traversal is written in: values, predicates and calls. Nothing here reads the graph."""
