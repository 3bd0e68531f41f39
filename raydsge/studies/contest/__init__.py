"""The forecast contest of Pichler (2007)."""
