"""Finds the frames that best explain a sender's reports. Other modules use `ranking`.

A hypothesis is one way to interpret the fields of the reports. `positions`, `attitudes` and
`rates` each list and score the hypotheses for their own fields. A score is a log-likelihood,
less the cost from `priors` of assuming something unusual, so the scores of the parts add up.
"""
