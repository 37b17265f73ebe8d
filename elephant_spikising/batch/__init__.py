"""Files in, folders of results out: many recordings and wells, through any executor.

`run` hands out the work, `job` does one piece of it on a worker, and `reading` gets that piece's
spikes. `folder` knows whether a folder already holds its result and stores it, under a `lock`.
`names` names the folders, and `summary` lists them, with the rows that `quiet` gives where
there is no network. `design` joins the metadata to that list, and `overview` compares its groups.
"""
