"""Vertex and edge tables: what their columns mean, as text and as Parquet."""
