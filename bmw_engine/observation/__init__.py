"""Between the data and the Gaussian process: covariates, measurements and counts, in and out."""
