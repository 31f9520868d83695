"""What is usual for a person's age, sex, head size and site."""
