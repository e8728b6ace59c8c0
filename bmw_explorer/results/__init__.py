"""A fit as stored, and what is derived from it."""
