"""The results of Lang, Domschke and Strauch (arXiv:2012.03565), and some beyond them."""

from gasjax.cli import tune_process

tune_process()  # so they run as the commands do, and share their compiled code
