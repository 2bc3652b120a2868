"""From a grid to a table: its headings, rows and columns. Interval tables, logs and shifts all begin here."""
