"""What everything else builds on: errors, options, results, the gate that certifies them, tolerances and arrays."""
