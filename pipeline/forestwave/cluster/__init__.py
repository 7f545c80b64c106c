"""Where work runs: on this machine, on a running scheduler, or in Slurm or PBS jobs."""
