"""The fit. It sees a `ForwardModel`, and knows nothing of the setup behind it."""
