"""The problems that the chapters study."""
