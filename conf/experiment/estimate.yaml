# @package _global_
# The posterior of any model on any data, or its maximum likelihood
study: estimate
