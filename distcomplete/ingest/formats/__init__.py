"""From bytes or a Python object to named columns: a file for each format. Start at detect.py."""
