"""What several workflows use: folders, flags, the figures' style and HTML pages."""
