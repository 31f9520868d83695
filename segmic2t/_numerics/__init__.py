"""Plain functions on one array whose zeros are background."""
