"""`symsr verify`: the paper's printed equations, held against the derivations."""
