"""One self-contained page that tells a scientist what the data show, how far to trust it, and how it was found."""
