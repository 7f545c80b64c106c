"""What a trial forest predicts for each row, and how badly that fits."""
