"""The flags and the messages that commands share."""
