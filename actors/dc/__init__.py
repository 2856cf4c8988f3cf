"""The DC actor: reads, writes, ownership, the log and storage."""
