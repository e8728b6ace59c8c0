"""The panels of the dashboard. Each reads and changes the store, and none knows of another."""
