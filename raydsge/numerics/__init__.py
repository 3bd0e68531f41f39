"""Compiled building blocks: small linear algebra, vector instructions and random numbers."""
