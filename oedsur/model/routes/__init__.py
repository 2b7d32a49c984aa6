"""Ways to compute with a model, and the allowance for what they approximate."""
