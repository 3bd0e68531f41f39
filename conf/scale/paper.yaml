# The sizes that the papers use.
name: paper
like: paper
