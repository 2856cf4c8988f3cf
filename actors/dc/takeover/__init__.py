"""What a change of roster asks of a DC: inheriting, filling its backup, sending items home, and salvage."""
