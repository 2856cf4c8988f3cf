"""A DC as a home: ordering writes, owning items, and collecting what deleted ones leave."""
