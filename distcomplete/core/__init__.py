"""What every layer shares: ids, errors, locations and the checking of options."""
