"""Ray: connecting to it, and lending its actors to the stages' jobs."""
