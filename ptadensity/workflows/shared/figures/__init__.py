"""What all figures share: labels, style and saving."""
