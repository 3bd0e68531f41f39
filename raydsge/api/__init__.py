"""The thin front that scripts and notebooks use."""
