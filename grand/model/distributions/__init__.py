"""The laws of service, patience and arrivals."""
