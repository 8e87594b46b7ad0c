"""From a prior to a mask.

The name is plural because ``bernoulli_cs.design`` is a function.
"""
