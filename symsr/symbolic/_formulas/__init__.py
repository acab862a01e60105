"""`Formula`, and what users do with one: substitute, expand and compile."""
