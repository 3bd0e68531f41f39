"""MLflow: a copy of the run's folder, kept up to date in the background."""
