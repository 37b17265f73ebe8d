"""Effective couplings: from a recording to a fitted SpiKIsing model, and the checks of that fit.

`fit` is the fit, of an `estimator` whose `inputs` and `settings` are checked against `limits`.
`cross_validation` and `automatic` compare settings on `folds`. `states`, `goodness`, `reliability`
and `simulation` use a finished fit.
"""
