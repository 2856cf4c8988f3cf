"""A store whose DCs each have a Ray of their own: its certificates, its founding, and starting one DC."""
