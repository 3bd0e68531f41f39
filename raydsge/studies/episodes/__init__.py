"""Shock decompositions of episodes, after Aligishiev, Ben-Gad and Pearlman (2020)."""
