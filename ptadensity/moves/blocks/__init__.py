"""The posterior in blocks: given the common parameters and the fields, the pulsars are independent."""
