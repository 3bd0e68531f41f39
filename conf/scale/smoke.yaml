# A check that everything runs.
name: smoke
like: smoke
