"""`symsr verify`: the paper's printed equations, compared with the derivations."""
