"""The first stage: the light of the two sources in each mode, or along a row of pixels."""
