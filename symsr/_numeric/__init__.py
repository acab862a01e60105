"""The float64 engine. `api` is its public face, and `engine` the one for the rest of symsr.

To see how M is computed, read `stages`, then the modules that it names, then `routes`.
"""
