"""From a section, shapes and settings to a result."""
