"""The probability of each template under a population of sources, which a search ranks its triggers by."""
