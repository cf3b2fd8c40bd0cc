"""What runs any experiment: workers, checkpoints, progress, and assembling the dataset."""
