"""Many sections with the same genes and settings. Only `cluster` needs Dask."""
