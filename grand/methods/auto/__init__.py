"""`method="auto"`: choosing a method, and the fits that it needs."""
