"""The Tissue tab: the section before any fit, and the shapes drawn on it."""
