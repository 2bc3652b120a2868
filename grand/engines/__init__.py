"""The methods that compute a Result."""
