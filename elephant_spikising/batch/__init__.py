"""Files in, folders of results out: many recordings and wells, through any executor.

`run` hands out the work and sums it up, `job` does one piece of it on a worker, `reading` gets
that piece's spikes, and `folder` knows whether a folder already holds its result.
"""
