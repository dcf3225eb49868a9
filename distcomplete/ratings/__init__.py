"""The predictor of values: factors, intervals, fold-in, errors and the completed matrix."""
