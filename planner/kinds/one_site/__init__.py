"""What the four kinds of study at a single site share."""
