"""Tables in text files. Start at `delimited`."""
