"""Synaptic evidence from the fine timing of spikes, on plain arrays but for `detect`.

`whitening` turns the counts of lags into curves with white noise.
`shapes` lists what a curve can hold, `evidence` weighs each candidate, and `population` learns
from all pairs how common each is. `network` iterates these, and `sizes` measures the result.
"""
