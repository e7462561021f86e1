"""From files to points: bytes, then a table or a space, then nodes."""
