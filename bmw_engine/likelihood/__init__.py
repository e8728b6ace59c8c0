"""The likelihood and the variational bound, from spectral statistics alone."""
