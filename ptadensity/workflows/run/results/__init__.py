"""What a posterior gives, in memory."""
