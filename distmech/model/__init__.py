"""What users describe and what they get back: MDPs, scenarios, results and errors."""
