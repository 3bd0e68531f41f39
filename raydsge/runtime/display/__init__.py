"""What the user sees during a run and after it."""
