"""Which uncertain parameter matters: Sobol indices of a study."""
