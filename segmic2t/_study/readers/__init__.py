"""Readers that turn a command line or a table into a list of `ScanEntry`. BIDS has its own."""
