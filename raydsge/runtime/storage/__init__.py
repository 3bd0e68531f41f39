"""A run's folder: its checkpoints, and each outcome written as files."""
