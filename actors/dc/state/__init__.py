"""What a DC keeps: its LMDB store, and what its parts share in memory."""
