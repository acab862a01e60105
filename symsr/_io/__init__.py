"""The files that users keep: setups, counts and calibrations."""
