"""Named problems: each picks a method and its steps, and stops on a duality gap."""
