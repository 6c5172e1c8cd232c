"""The results of Lang, Domschke and Strauch (arXiv:2012.03565), and some beyond them."""
