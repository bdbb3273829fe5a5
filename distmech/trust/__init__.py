"""What surrounds an auction when it must be trusted: masking, checkpoints and certificates."""
