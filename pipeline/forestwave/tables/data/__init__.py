"""The measurements that a fit's [data] tables describe."""
