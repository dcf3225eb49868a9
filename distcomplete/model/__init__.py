"""`Model`: a predictor, a scorer or both, as users call, save and load them."""
