"""The cluster actor: the directory, heat and placement epochs."""
