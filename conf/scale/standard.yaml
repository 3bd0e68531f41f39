# Usable results on a laptop.
name: standard
like: standard
