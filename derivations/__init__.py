"""SymPy derivations, one module per topic. Read their results through `symsr.formula`."""
