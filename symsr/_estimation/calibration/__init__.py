"""Estimates from measured curves, with no model. Start at `calibration`."""
