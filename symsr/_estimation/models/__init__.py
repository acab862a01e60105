"""Setups as forward models for the fit."""
