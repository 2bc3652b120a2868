"""The frontier method: any patience law, exactly, with an unlimited waiting room."""
