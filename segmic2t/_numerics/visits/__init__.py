"""What several visits of one person share: a template, a mask and a prior."""
