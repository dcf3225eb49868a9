"""From a path, a URL or a lake's table to the bytes of its files."""
