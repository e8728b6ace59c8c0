"""One module for each command: `add_arguments(parser)` declares it and `run(arguments)` gives its status."""
