"""The pieces of which the HTML reports are made."""
