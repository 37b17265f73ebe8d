"""What every layer may use: spikes, units, threads, compilation, files, messages and findings."""
