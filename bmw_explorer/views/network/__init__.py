"""The gene network and its checks."""
