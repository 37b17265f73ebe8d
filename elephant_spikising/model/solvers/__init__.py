"""M-steps: the default Newton solver, the paper's gradient solver, and their parts."""
