"""From counts to a separation, and from a separation to simulated counts."""
