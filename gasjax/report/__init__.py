"""Results for people: plots, a page of HTML, and summaries for the terminal."""
