# @package _global_
# The posterior of any model on any data
study: estimate
