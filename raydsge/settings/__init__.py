"""What was asked? One cell's settings, as typed records with their defaults."""
