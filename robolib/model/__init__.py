"""The market, the client and when they talk: validated when built, and immutable."""
