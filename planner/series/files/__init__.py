"""From the bytes of a file to values with time stamps."""
