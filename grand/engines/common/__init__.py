"""What more than one engine needs."""
