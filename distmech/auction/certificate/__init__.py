"""Writing down an auction's proof."""
