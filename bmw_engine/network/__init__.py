"""What follows from a fit's links: where each holds, whether it differs between groups, and their modules."""
