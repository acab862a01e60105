"""Estimates from a modelled setup. Start at `estimate`."""
