"""What is known of an id besides its values, and the regression of its factors on that."""
