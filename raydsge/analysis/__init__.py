"""What a solution implies: simulations, impulse responses and moments."""
