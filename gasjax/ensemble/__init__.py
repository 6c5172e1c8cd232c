"""What the verbs ask of many samples: which limits they break, and their statistics."""
