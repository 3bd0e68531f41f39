"""One module for each kind of experiment: which stages it runs, and what it reports."""
