"""Mode search, Markov chains and the evidence, for any log density."""
