"""An auction's scenario, and other tools' formats."""
