"""The float64 engine. The rest of symsr uses it through `engine`.

To see how M is computed, read `stages`, then the modules that it names, then `routes`.
"""
