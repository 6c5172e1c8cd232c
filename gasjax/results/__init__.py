"""What the verbs return, and their files. Nothing here solves."""
