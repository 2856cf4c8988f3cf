"""Graph files as people save them: reading for `import`, and writing for `export`."""
