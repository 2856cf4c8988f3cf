"""The DC and cluster actors and their protocols. Only `ray_shell` knows about Ray."""
