"""The chapters' figures, one module for each topic. Every function returns a Figure."""
