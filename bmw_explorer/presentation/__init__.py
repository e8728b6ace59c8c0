"""What the page and the exported figures share: maps, colours and wording. It draws nothing itself."""
