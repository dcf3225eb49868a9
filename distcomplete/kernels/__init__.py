"""All compiled code. Each kernel stands beside a plain NumPy version, which its test uses."""
