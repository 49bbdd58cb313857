"""The five problems that the paper leaves open, each built on the one-period formula."""
