"""The one driver loop, and the momentum and reset rules that its methods share."""
