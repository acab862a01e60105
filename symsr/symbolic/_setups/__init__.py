"""Formulas for a user's setup, put together from the derivations. Start at `readings`."""
