# No sampling: maximum likelihood. A prior gives only its support.
name: ml
