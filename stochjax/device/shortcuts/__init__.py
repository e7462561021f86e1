"""Tables that spare a kernel most of its search, each with its set-up, its kernel and its bound."""
