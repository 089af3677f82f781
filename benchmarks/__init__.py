"""Speed and memory, measured beside other libraries. See docs/performance.md."""
