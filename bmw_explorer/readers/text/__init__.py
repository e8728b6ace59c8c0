"""Tables and other text, as people and spreadsheets save them."""
