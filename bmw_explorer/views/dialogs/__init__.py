"""Windows that open over the page. Each is built when it is first needed."""
