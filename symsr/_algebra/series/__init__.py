"""Series expansions."""
