"""Users' tables: their columns, numbers held as text, and labels."""
