"""Write what a run produces, and read it back."""
